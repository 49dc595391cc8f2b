"""The default rule: new points go where the network's ensemble disagrees most."""

from dataclasses import replace

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.acquisition.proposals import propose
from client_ray.base import Iteration
from client_ray.convergence.criteria import EXPECTED_RMS

# The expected error, in units of `accuracy`, at which a surrogate may well have false peaks.
_WILD = 8
# The largest share of a batch that stays near the best training points.
_MOST_LOCAL = 0.85


def acquire(this: Iteration) -> None:
    error = (this.expected_error or 0.0) / this.settings.accuracy
    quota = batch_sizes.learning(this, nearly_there=error < EXPECTED_RMS and not this.draws_used)
    overlap = batch_sizes.overlap(this)
    if this.draws_used:
        # A failed check's points teach as well.
        fewer = max(quota.learn - len(this.calls) // 2, overlap, quota.learn // 3)
        quota = replace(quota, check=0, learn=fewer)
    local = int(quota.learn * _MOST_LOCAL * _false_share(this, unknown=0.5 * (error > _WILD)))
    propose(this, replace(quota, learn=quota.learn - local, local=local))
    this.truth.wait(leaving=overlap)


def _false_share(this: Iteration, unknown: float) -> float:
    """How many of the last surrogate's draws proved far worse than the points in hand.

    Such a surrogate sends calls to its own false peaks, where they teach little.
    """
    table, surrogate = this.truth.table(), this.surrogate
    drawn = table.ok & (table.purpose == "check") & (table.iteration == this.number - 1)
    if not drawn.any():
        return unknown
    return float(np.mean(2 * (surrogate.peak - table.log_likelihood[drawn]) > 2 * surrogate.floor))
