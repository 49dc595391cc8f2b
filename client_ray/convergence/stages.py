"""The stages that spend no true evaluation, and the verdict as a whole."""

from collections.abc import Sequence
from dataclasses import replace

from client_ray.acquisition.batch_sizes import fast_rows
from client_ray.base import Iteration, Posterior, Stage, Verdict
from client_ray.convergence import criteria
from client_ray.sampling.metrics import r_minus_1

# Enough for a first look at a posterior that is not to be published.
_UNCONVERGED_SAMPLES = 20_000


def judge(stages: Sequence[Stage], this: Iteration) -> Verdict:
    last = this.number >= this.settings.max_iterations
    verdict = Verdict(this.truth.limit or ("max_iterations" if last else None))
    for stage in stages:
        verdict = stage(this, verdict)
    return verdict


def stability(this: Iteration, verdict: Verdict) -> Verdict:
    """Have the posterior and the failure edge stopped moving, and is the learner sure?"""
    last, settings = this.previous or this, this.settings
    change = r_minus_1(last.samples.chain, this.samples.chain) if this.previous else None
    # The share of each posterior that lies beyond the other's edge.
    motion = last.surrogate.fails(this.samples.draws).mean()
    motion += this.surrogate.fails(last.samples.draws).mean()
    verdict = verdict.adding(*criteria.settled(change, float(motion), settings))
    if this.expected_error is None:
        return verdict
    latitude = criteria.latitude(fast_rows(this), this.space)
    return verdict.adding(criteria.confident(this.expected_error, settings, latitude))


def moving_walls(this: Iteration, verdict: Verdict) -> Verdict:
    """Does the region hold the posterior?"""
    return _walls(this, verdict, "Resume, or bound an open parameter.")


def fixed_walls(this: Iteration, verdict: Verdict) -> Verdict:
    """As `moving_walls`. A posterior that has settled against a fixed wall ends the run."""
    verdict = _walls(this, verdict, "Raise `box_sigmas`, or set region=moving.")
    met = {criterion.id: criterion.passed for criterion in verdict.criteria}
    hemmed_in = met["stability"] and not met["walls"]
    return replace(verdict, limit=verdict.limit or "box_sigmas") if hemmed_in else verdict


def _walls(this: Iteration, verdict: Verdict, advice: str) -> Verdict:
    draws = this.samples.draws
    near = this.surrogate.near_walls(draws, criteria.NEAR_WALL * draws.std(axis=0))
    return verdict.adding(criteria.contained(float(near.any(axis=1).mean()), advice, this.settings))


def final_chain(this: Iteration, verdict: Verdict) -> Verdict:
    """Is the user's chain sound? It is drawn from the very surrogate that was checked."""
    if not verdict.final:
        return verdict
    wanted = this.settings.effective_samples
    wanted = wanted if verdict.passed else min(wanted, _UNCONVERGED_SAMPLES)
    this.truth.wait()
    with this.clock.timing("sample"):
        chain = this.trainer.sample(this.surrogate.fit, wanted, this.seed(), verdict.passed)
        posterior = Posterior(chain, *this.predict(chain.points))
    return replace(verdict, posterior=posterior).adding(
        *criteria.healthy(chain, this.samples.draws, wanted, this.settings),
        effective_samples=float(chain.effective_samples.min()),
    )
