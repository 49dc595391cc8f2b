"""Points that test one thing: the edge of a failing region, or the likelihood's own noise."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.moves import LogDensity
from client_ray.sampling.samples import random_steps
from client_ray.surrogates.emulator import Emulator

_BEYOND_SHARE = 0.25
# In σ. Far enough to cross the jumps of a theory code's grids, too near for a smooth error to vary.
_TWIN_DISTANCE = 0.4


def edge_probes(surrogate: Emulator, inside: Floats, beyond: Floats) -> Floats:
    """Mostly points on the edge, each of which halves the doubt about it there.

    The rest lie beyond it, to show whether it cuts off more than it should.
    """
    low, high = inside.copy(), beyond.copy()
    for _ in range(12):
        middle = (low + high) / 2
        fails = surrogate.fails(middle)
        high[fails], low[~fails] = middle[fails], middle[~fails]
    stays_beyond = np.arange(len(low)) % round(1 / _BEYOND_SHARE) == 1
    return np.where(stays_beyond[:, None], beyond, low)


def twins(
    points: Floats, draws: Floats, log_density: LogDensity, rng: np.random.Generator
) -> Floats:
    """A close neighbour of about the same probability for each of `points` that has one."""
    tries = np.repeat(points, 16, axis=0)
    tries += (
        _TWIN_DISTANCE * random_steps(draws, len(tries), rng) / np.sqrt(max(points.shape[1], 6))
    )
    change = np.abs(log_density(tries).reshape(len(points), -1) - log_density(points)[:, None])
    rows, best = np.arange(len(points)), change.argmin(axis=1)
    return tries.reshape(len(points), 16, -1)[rows, best][change[rows, best] < 1]
