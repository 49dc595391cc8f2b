"""The box to which the surrogate is confined."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.inputs.space import Space
from client_ray.settings import Settings

# On each side the moving box reaches this share of the data's range past the data.
_MARGIN = 0.6
# A sample presses on a wall when it is within this many σ of it.
_NEAR_WALL = 0.5


def fixed_box(space: Space, sigmas: float) -> Floats:
    """The fiducial point ± `sigmas` reference widths, cut to the prior: (2, d)."""
    reach = sigmas * space.widths
    return _cut(space, space.centre - reach, space.centre + reach)


def region(space: Space, points: Floats, settings: Settings) -> Floats:
    """The box for a surrogate trained on `points` (n, d).

    A moving box doubles in an iteration while the posterior presses on it, so that a poor start
    costs only the logarithm of its distance.
    """
    if settings.region == "fixed":
        return fixed_box(space, settings.box_sigmas)
    lowest, highest = points.min(axis=0), points.max(axis=0)
    margin = _MARGIN * np.maximum(highest - lowest, space.widths)
    return _cut(space, lowest - margin, highest + margin)


def pressing(space: Space, box: Floats, samples: Floats) -> float:
    """The share of `samples` at a wall of `box` that is not a bound of the prior."""
    near = _NEAR_WALL * samples.std(axis=0)
    low = (samples < box[0] + near) & (box[0] > space.lower)
    high = (samples > box[1] - near) & (box[1] < space.upper)
    return float((low | high).any(axis=1).mean())


def _cut(space: Space, lowest: Floats, highest: Floats) -> Floats:
    box = np.clip([lowest, highest], space.lower, space.upper)
    return np.where(space.periodic, [space.lower, space.upper], box)
