"""Fixed grids for the background and the matter power, whose own grids move with the parameters."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from client_ray.arrays import Floats
from client_ray.inputs.playback import Unplayable

REDSHIFTS = np.expm1(np.r_[1e-4, np.linspace(0.02, 1.8, 46), np.linspace(1.9, 7.6, 30)])
"""Dense to z = 5, where the data are, and on past recombination. Splines are good to 1e-6."""
_LOWEST_K = 5e-6
"""In 1/Mpc, just below where CLASS and CAMB start."""
_K_STEPS = ((1e-3, 0.3), (5e-3, 0.15), (0.06, 0.06), (0.4, 0.018), (1.0, 0.04), (np.inf, 0.07))
"""Up to each k in 1/Mpc, the step in ln k. A baryon wiggle, 0.04 long, gets six nodes or more."""


def background_table(function: Callable[[Floats], Floats], *, is_distance: bool) -> Floats:
    """H(z), or a distance over z, which stays positive and smooth down to z = 0."""
    return np.asarray(function(REDSHIFTS), float) / (REDSHIFTS if is_distance else 1)


def background(table: Floats, *, is_distance: bool) -> Callable[[Floats], Floats]:
    """The function of z that `background_table` was given."""
    spline = CubicSpline(np.log1p(REDSHIFTS), np.log(table))

    def function(z: Floats) -> Floats:
        if np.min(z) < 0 or np.max(z) > REDSHIFTS[-1]:
            raise Unplayable(f"the background is stored only for 0 < z < {REDSHIFTS[-1]:.0f}")
        return np.exp(spline(np.log1p(z))) * (z if is_distance else 1)

    return function


def wavenumbers(highest: float) -> Floats:
    """Nodes in 1/Mpc that end at `highest`."""
    ends = np.log([_LOWEST_K, *(min(end, highest) for end, _ in _K_STEPS)])
    pieces = [
        np.linspace(start, end, int(np.ceil((end - start) / step)), endpoint=False)
        for start, end, (_, step) in zip(ends[:-1], ends[1:], _K_STEPS, strict=True)
    ]
    return np.r_[np.exp(np.concatenate(pieces)), highest]


def resampled(values: Floats, old: Floats, new: Floats, axis: int) -> Floats:
    """A spline along `axis`, in the logarithm if no sign changes, continued in straight lines."""
    if len(old) == 1:
        return np.repeat(values, len(new), axis)
    order = np.argsort(old)
    x, y = old[order], np.moveaxis(values, axis, -1)[..., order]
    sign = np.sign(y.flat[0])
    is_log = (sign * y > 0).all()
    y = np.log(sign * y) if is_log else y
    result = CubicSpline(x, y, axis=-1)(np.clip(new, x[0], x[-1]))
    result += (y[..., 1:2] - y[..., :1]) / (x[1] - x[0]) * np.minimum(new - x[0], 0)
    result += (y[..., -1:] - y[..., -2:-1]) / (x[-1] - x[-2]) * np.maximum(new - x[-1], 0)
    return np.moveaxis(sign * np.exp(result) if is_log else result, -1, axis)
