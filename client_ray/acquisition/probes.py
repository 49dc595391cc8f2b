"""Points that locate the edge of a failing region."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.surrogates.emulator import Emulator

_BEYOND_SHARE = 0.25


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
