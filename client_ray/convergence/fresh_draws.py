"""The stage that holds the surrogate against true evaluations of its own posterior draws."""

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.acquisition.proposals import Quota, propose
from client_ray.base import Iteration, Verdict
from client_ray.convergence import criteria
from client_ray.convergence.comparison import (
    NOISE_MARGIN,
    Comparison,
    compare,
    poorly_learned,
    scatter_between_twins,
    summarise,
    tail_error,
    twin_rows,
)
from client_ray.convergence.failures import are_clustered
from client_ray.runs.records import Check

# A check with fewer usable draws than this shows nothing.
_FEWEST_DRAWS = 20
_TWINS = 24


def fresh_draws(this: Iteration, verdict: Verdict) -> Verdict:
    settings, surrogate, latitude = this.settings, this.surrogate, _latitude(this)
    unchecked = criteria.accurate(None, None, settings, latitude)
    if not verdict.passed or this.truth.limit:
        return verdict.adding(*unchecked)
    propose(this, batch_sizes.checking(this))
    this.truth.wait()
    fresh = compare(this)
    noise = _measure_noise(this, fresh)
    check = _summarise(this, fresh, noise)
    poor = poorly_learned(fresh, this.space.learned_names, 2 * settings.accuracy)
    warnings = [
        f"The derived parameter {name} is learned only to {error:.2g} σ rms."
        for name, error in poor.items()
        if not name.startswith("chi2")
    ]
    verdict = verdict.adding(check=check, warnings=warnings)
    if check is None or check.draws < _FEWEST_DRAWS or "tail" not in fresh.table.purpose:
        return verdict.adding(*unchecked)
    table, draws = this.truth.table(), this.samples.draws
    newly_cut = surrogate.with_edge_of(table, this.rng()).fails(draws).mean()
    unexplained = newly_cut > settings.accuracy / 6 or are_clustered(table, surrogate, draws)
    in_tails = tail_error(fresh, surrogate.peak, surrogate.floor)
    return verdict.adding(
        *criteria.accurate(check, in_tails, settings, latitude),
        criteria.failures_explained(unexplained),
    )


def _latitude(this: Iteration) -> float:
    return criteria.latitude(batch_sizes.fast_rows(this), this.space)


def _summarise(this: Iteration, fresh: Comparison, noise: float) -> Check | None:
    fast = this.space.fast if _latitude(this) > 1 else None
    return summarise(fresh, noise, this.expected_error or 0.0, fast)


def _measure_noise(this: Iteration, fresh: Comparison) -> float:
    """The likelihood's own scatter, measured only when it could explain a failed check."""
    rms = fresh.rms_of_calls if _latitude(this) > 1 else fresh.rms or 0.0
    fitted = this.surrogate.noise * (1 + this.space.dimension / this.surrogate.floor)
    tolerance = criteria.chi2_tolerance(this.settings)
    plain = criteria.accurate(_summarise(this, fresh, 0.0), 0.0, this.settings, _latitude(this))
    could_explain = tolerance < rms < 2.5 * fitted and not all(one.passed for one in plain)
    if could_explain and np.sum(this.truth.table().purpose == "noise") < 3 * _TWINS:
        known = _twin_scatter(this)
        explained, in_reach = np.hypot(tolerance, NOISE_MARGIN * known * np.array([1, 2]))
        if known == 0 or explained < rms < in_reach:
            propose(this, Quota(noise=_TWINS))
            this.truth.wait()
    return min(_twin_scatter(this), 1.5 * fitted)


def _twin_scatter(this: Iteration) -> float:
    table = this.truth.table()
    pairs = twin_rows(table, this.surrogate)
    if len(pairs) < _TWINS // 2:
        return 0.0
    paired = table[pairs.ravel()]
    errors = Comparison(paired, *this.predict(paired.points)).errors
    return scatter_between_twins(errors.reshape(-1, 2))
