"""The default rule: new points go where the network's ensemble disagrees most."""

from dataclasses import replace

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.acquisition.proposals import propose
from client_ray.arrays import Floats
from client_ray.base import Iteration
from client_ray.convergence.criteria import EXPECTED_RMS, excess_limit
from client_ray.convergence.stages import excess_probability

# The expected error, in units of `accuracy`, at which a surrogate may well have false peaks.
_WILD = 8
# The largest share of a batch that stays near the best training points.
_MOST_LOCAL = 0.85
# In σ: the range of distances at which an unexplained point's surroundings are tried.
_AROUND = (0.01, 1.0)


def acquire(this: Iteration) -> None:
    error = (this.expected_error or 0.0) / this.settings.accuracy
    quota = batch_sizes.learning(this, nearly_there=error < EXPECTED_RMS and not this.draws_used)
    overlap = batch_sizes.overlap(this)
    if this.draws_used:
        # A failed check's points teach as well.
        fewer = max(quota.learn - len(this.calls) // 2, overlap, quota.learn // 3)
        quota = replace(quota, check=0, learn=fewer)
    around = _around_unexplained(this, quota.learn // 2)
    this.submit([("learn", point[None]) for point in around])
    quota = replace(quota, learn=quota.learn - len(around))
    local = int(quota.learn * _MOST_LOCAL * _false_share(this, unknown=0.5 * (error > _WILD)))
    propose(this, replace(quota, learn=quota.learn - local, local=local))
    this.truth.wait(leaving=overlap)


def _around_unexplained(this: Iteration, count: int) -> Floats:
    """Near stored points that are more probable than a confident surrogate says.

    The fit has passed them over as outliers, so its ensemble sees nothing to dispute there.
    """
    table, draws, rng = this.truth.table(), this.samples.draws, this.rng()
    values = table.log_likelihood + this.space.log_prior(table.points)
    excess = excess_probability(this, table.points, values)
    centres = table.points[excess > excess_limit(this.noise, this.settings)]
    if len(centres) == 0 or (this.expected_error or 0.0) > EXPECTED_RMS * this.settings.accuracy:
        return centres[:0]
    steps = (rng.choice(draws, count) - draws.mean(axis=0)) / np.sqrt(this.space.dimension)
    points = rng.choice(centres, count) + np.geomspace(*_AROUND, count)[:, None] * steps
    return points[np.isfinite(this.space.log_prior(points))]


def _false_share(this: Iteration, unknown: float) -> float:
    """How many of the last surrogate's draws proved far worse than the points in hand.

    Such a surrogate sends calls to its own false peaks, where they teach little.
    """
    table, surrogate = this.truth.table(), this.surrogate
    drawn = table.ok & (table.purpose == "check") & (table.iteration == this.number - 1)
    if not drawn.any():
        return unknown
    return float(np.mean(2 * (surrogate.peak - table.log_likelihood[drawn]) > 2 * surrogate.floor))
