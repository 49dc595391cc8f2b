"""Finds where a check has caught the network out, so that replays can mend it.

A network draws too seldom where it underrates the posterior to be trained there by its own draws.
The verdict would go on failing at those stored points, however many true calls were made.
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.inputs.space import Space
from client_ray.surrogates.region import fold

# In χ² and in units of `accuracy`: half of what the verdict allows at a stored point.
_LAPSE = 8
# Points for each lapse, and their offsets as a share of that between two posterior draws.
_NEIGHBOURS, _STEP = 30, 0.2


def around_lapses(
    space: Space,
    points: Floats,
    excess: Floats,
    draws: Floats,
    accuracy: float,
    most: int,
    rng: np.random.Generator,
) -> Floats:
    """At `most` so many neighbours of the `points` (n, d) whose `excess` in χ² is too large."""
    lapses = points[excess > _LAPSE * accuracy]
    if len(lapses) == 0:
        return lapses
    count = min(_NEIGHBOURS * len(lapses), most)
    steps = _STEP * (rng.choice(draws, count) - rng.choice(draws, count))
    neighbours = fold(space, rng.choice(lapses, count) + steps)
    return neighbours[np.isfinite(space.log_prior(neighbours))]
