"""The stages that spend no true evaluation, and the verdict as a whole."""

import math
from collections.abc import Sequence
from dataclasses import replace

from client_ray.arrays import Floats
from client_ray.base import Iteration, Posterior, Stage, Verdict
from client_ray.convergence import criteria
from client_ray.convergence.criteria import criterion
from client_ray.sampling.metrics import r_minus_1
from client_ray.surrogates.loss import BULK, excess_chi2

# Effective samples for a first look at a posterior that is not to be published.
_UNCONVERGED_SAMPLES = 20_000
# The chain is lengthened to this at most, if `accuracy` needs more than `effective_samples`.
_MOST_SAMPLES = 300_000


def judge(stages: Sequence[Stage], this: Iteration) -> Verdict:
    last = this.number >= this.settings.max_iterations
    verdict = Verdict(this.truth.limit or ("max_iterations" if last else None))
    for stage in stages:
        verdict = stage(this, verdict)
    return verdict


def stability(this: Iteration, verdict: Verdict) -> Verdict:
    """Have the posterior and the failure edge stopped moving, and is the learner sure?"""
    last, settings, accuracy = this.previous or this, this.settings, this.settings.accuracy
    change = r_minus_1(last.samples.chain, this.samples.chain) if this.previous else None
    verdict = verdict.adding(criterion("stability", change, settings.r_minus_1))
    if last.surrogate.has_edge or this.surrogate.has_edge:
        limit = criteria.EDGE_MOTION * accuracy
        verdict = verdict.adding(criterion("edge_motion", this.edge_motion, limit))
    if this.expected_error is None:
        return verdict
    limit = criteria.expected_limit(this.learner.misfit, settings)
    return verdict.adding(criterion("expected_error", this.expected_error, limit))


def moving_walls(this: Iteration, verdict: Verdict) -> Verdict:
    """Does the region hold the posterior?"""
    return _walls(this, verdict, "Resume, or bound an open parameter.")


def fixed_walls(this: Iteration, verdict: Verdict) -> Verdict:
    """As `moving_walls`. A posterior that has settled against a fixed wall ends the run."""
    verdict = _walls(this, verdict, "Raise `box_sigmas`, or set region=moving.")
    hemmed_in = "walls" in verdict.failed and "stability" not in verdict.failed
    return verdict.ending("box_sigmas") if hemmed_in else verdict


def _walls(this: Iteration, verdict: Verdict, remedy: str) -> Verdict:
    draws, limit = this.samples.draws, criteria.WALL_SHARE * this.settings.accuracy
    near = this.surrogate.near_walls(draws, criteria.NEAR_WALL * draws.std(axis=0))
    return verdict.adding(criterion("walls", near.any(axis=1).mean(), limit, remedy))


def stored_points(this: Iteration, verdict: Verdict) -> Verdict:
    """Is no evaluated point more probable than the surrogate says?"""
    table = this.truth.table()
    table = table[table.ok]
    values = table.log_likelihood + this.space.log_prior(table.points)
    excess = excess_probability(this, table.points, values).max(initial=0)
    limit = criteria.excess_limit(this.noise, this.settings)
    return verdict.adding(criterion("stored_points", excess, limit))


def excess_probability(this: Iteration, points: Floats, log_posterior: Floats) -> Floats:
    """How much more probable `log_posterior` makes each point than the surrogate does, in χ²."""
    return excess_chi2(log_posterior, this.log_posterior(points), this.level(BULK))


def final_chain(this: Iteration, verdict: Verdict) -> Verdict:
    """Is the user's chain sound? It is drawn from the very surrogate that was checked."""
    if not verdict.final:
        return verdict
    settings, error, promising = this.settings, verdict.error, verdict.passed
    needed = math.ceil(error.samples_for(settings.accuracy)) if error and promising else 0
    wanted = max(settings.effective_samples, min(needed, _MOST_SAMPLES))
    wanted = wanted if promising else min(wanted, _UNCONVERGED_SAMPLES)
    this.truth.wait()
    with this.clock.timing("sample"):
        chain = this.trainer.sample(this.surrogate.fit, wanted, this.seed(), promising)
        verdict = replace(verdict, posterior=Posterior(chain, *this.predict(chain.points)))
    # A chain's own noise adds d / (effective samples) to R−1, and twice that for each half.
    reached, noise = float(chain.effective_samples.min()), this.space.dimension / wanted
    apart = r_minus_1(chain.points, this.samples.draws)
    verdict = verdict.adding(
        criterion("effective_samples", wanted / reached, 1),
        criterion("chain_halves", chain.r_minus_1, max(criteria.HALVES_R_MINUS_1, 8 * noise)),
        criterion("chain_agreement", apart, 2 * (settings.r_minus_1 + noise)),
        criterion("stuck_walkers", chain.stuck, criteria.STUCK_WALKERS),
        effective_samples=reached,
    )
    if error is None:
        return verdict
    total, parts = error.total(reached)
    verdict = verdict.adding(error=total, error_parts=parts)
    if promising:
        verdict = verdict.adding(criterion("error", total, settings.accuracy))
    return verdict.ending("effective_samples") if needed > wanted else verdict
