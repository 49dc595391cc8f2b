"""Finds where the network underrates the posterior, so that replays can mend it.

A network draws too seldom there to be trained by its own draws. Left to the check, each such place
would cost true calls to find, and the verdict would go on failing at them.
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.space.parameters import Space
from client_ray.surrogates.region import fold

LAPSE = 8
"""An excess in χ² at one point that is as bad as an rms error of 1. The verdict allows twice it."""
# Points for each lapse, and their offsets as a share of that between two posterior draws.
_NEIGHBOURS, _STEP = 30, 0.2


def around_lapses(
    space: Space,
    points: Floats,
    excess: Floats,
    draws: Floats,
    aim: float,
    most: int,
    rng: np.random.Generator,
) -> Floats:
    """At `most` so many neighbours of the `points` (n, d) whose `excess` in χ² is too large."""
    lapses = points[excess > LAPSE * aim]
    if len(lapses) == 0:
        return lapses
    count = min(_NEIGHBOURS * len(lapses), most)
    steps = _STEP * (rng.choice(draws, count) - rng.choice(draws, count))
    neighbours = fold(space, rng.choice(lapses, count) + steps)
    return neighbours[np.isfinite(space.log_prior(neighbours))]
