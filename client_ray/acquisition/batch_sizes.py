"""How many calls an iteration makes, and how many may still run while the next fit is trained."""

import numpy as np

from client_ray.acquisition.fast_rows import fast_evaluations
from client_ray.acquisition.proposals import Quota
from client_ray.base import Iteration

_FEWEST_CALLS = 20
# A sixth of a batch, and at least six calls, are plain draws, which show a false peak early.
_PLAIN = 6
# Calls on the failure edge, for each share of the posterior near it; and the most of a batch.
_EDGE_EFFORT, _MOST_ON_EDGE = 25, 0.5


def overlap(this: Iteration) -> int:
    """Calls that keep the pool busy through one training and sampling.

    They reach the fit an iteration late, so there are none if calls are quick anyway.
    """
    calls, pool = _calls(this), _pool(this)
    call_seconds = max(this.training.seconds.sum() / calls, 1e-9)
    wanted = pool * (this.trainer_seconds / call_seconds + 1)
    if pool == 1 or wanted > 3 * max(calls, pool):
        return 0
    return int(min(wanted, max(calls / 2, pool))) if pool > 2 else 1


def learning(this: Iteration, nearly_there: bool) -> Quota:
    """`nearly_there`: the surrogate seems right, and only a second opinion is needed."""
    growth = this.settings.batch_growth / (3 if nearly_there else 1)
    fewest = max(_FEWEST_CALLS, int(np.sum(~this.space.fast)), overlap(this))
    count = whole_waves(this, max(int(growth * _calls(this)), fewest))
    check, edge = max(count // _PLAIN, _PLAIN), edge_probes(this, count)
    return Quota(fast_rows(this), check=check, edge=edge, learn=count - check - edge)


def whole_waves(this: Iteration, count: int) -> int:
    """Filled up so that no Evaluator idles, but never to more than twice `count`."""
    return min(-(-count // _pool(this)) * _pool(this), 2 * count)


def edge_probes(this: Iteration, count: int) -> int:
    """How many of `count` calls go to the failure edge."""
    return int(count * min(_MOST_ON_EDGE, _EDGE_EFFORT * this.samples.edge_share))


def fast_rows(this: Iteration) -> int:
    return fast_evaluations(this.space.fast, this.training, this.settings)


def _calls(this: Iteration) -> int:
    return int(this.training.leads.sum())


def _pool(this: Iteration) -> int:
    return max(this.truth.evaluators.size, 1)
