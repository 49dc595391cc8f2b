"""The box to which the surrogate is confined."""

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.settings import Settings
from client_ray.space.parameters import Space

# On each side the moving box reaches this share of the data's range past the data.
_MARGIN = 0.6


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
    margin = _MARGIN * np.where(highest > lowest, highest - lowest, space.widths)
    return _cut(space, lowest - margin, highest + margin)


def near_walls(space: Space, box: Floats, points: Floats, margin: Floats) -> Mask:
    """(n, d): within `margin` (d,) of a wall of `box` that is no bound of the prior."""
    low = (points < box[0] + margin) & (box[0] > space.lower)
    return low | ((points > box[1] - margin) & (box[1] < space.upper))


def _cut(space: Space, lowest: Floats, highest: Floats) -> Floats:
    box = np.clip([lowest, highest], space.lower, space.upper)
    return np.where(space.periodic, [space.lower, space.upper], box)


def fold(space: Space, points: Floats) -> Floats:
    """`points` brought inside the bounds: wrapped if periodic, and otherwise reflected."""
    points = points.copy()
    for column, parameter in zip(points.T, space.parameters, strict=True):
        lower, upper = parameter.lower, parameter.upper
        outside = (column < lower) | (column > upper)
        stray, span = column[outside], upper - lower
        if parameter.periodic:
            column[outside] = lower + (stray - lower) % span
        elif np.isfinite(span):
            column[outside] = upper - np.abs((stray - lower) % (2 * span) - span)
        else:
            column[outside] = 2 * (lower if np.isfinite(lower) else upper) - stray
    return points
