"""The stage that looks for probability far from the known posterior."""

from functools import partial

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.arrays import Floats
from client_ray.base import Iteration, Verdict
from client_ray.convergence import criteria
from client_ray.convergence.climbing import Climb
from client_ray.convergence.comparison import compare, scout_error
from client_ray.convergence.scouts import Ellipsoid, scout_count, scout_points


def other_modes(this: Iteration, verdict: Verdict) -> Verdict:
    """Scout once, as soon as this mode is known; from the next iteration on, follow up hints.

    A climb costs far fewer calls than a check, which its findings could render void.
    """
    settings, table, posterior = this.settings, this.truth.table(), Ellipsoid(this.samples.draws)
    seconds = batch_sizes.call_seconds(this) / max(this.truth.evaluators.size, 1)
    count, missed, scouts = scout_count(this.space, seconds, settings), None, []
    known = (this.expected_error or 0.0) <= 3 * criteria.chi2_tolerance(settings)
    if known and "scout" not in table.purpose and not this.truth.limit:
        points = scout_points(this.space, posterior, table.points[table.leads], count, this.rng())
        scouts = this.truth.submit([("scout", point[None]) for point in points], this.number)
    if verdict.passed and not scouts and not this.truth.limit:
        missed = _climb(this, posterior) if count >= this.space.dimension else 0.0
    latitude = criteria.latitude(batch_sizes.fast_rows(this), this.space)
    return verdict.adding(criteria.no_other_mode(missed, settings, latitude))


def _climb(this: Iteration, posterior: Ellipsoid) -> float:
    table = this.truth.table()
    table = table[table.ok & table.leads]
    values = table.log_likelihood + this.space.log_prior(table.points)
    climb = Climb(this.space, posterior, values.max(), partial(_log_posterior, this))
    # The far points that the surrogate chose lie on arms of the mode that it knows.
    blind = np.isin(table.purpose, ("start", "scout", "reused"))
    climb.follow_hints(table.points[blind], values[blind])
    return scout_error(compare(this), this.surrogate.peak, this.surrogate.floor)


def _log_posterior(this: Iteration, points: Floats) -> Floats:
    """Evaluates the truth; −inf where it fails, or the limits allow no call."""
    log_prior = this.space.log_prior(points)
    calls = this.submit([("scout", point[None]) for point in points[np.isfinite(log_prior)]])
    this.truth.wait()
    table = this.truth.results(calls)
    table = table[table.ok]
    found = dict(zip(map(bytes, table.points), table.log_likelihood, strict=True))
    return log_prior + [found.get(bytes(point), -np.inf) for point in points]
