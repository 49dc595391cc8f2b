"""Fixed grids for what a Boltzmann code gives, whose own grids move with the parameters."""

import math
from bisect import bisect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from client_ray.arrays import Floats
from client_ray.hosts.playback import Unplayable
from client_ray.hosts.problem import Outputs

REDSHIFTS = np.expm1(np.r_[1e-4, np.linspace(0.02, 1.8, 46), np.linspace(1.9, 7.6, 30)])
"""Dense to z = 5, where the data are, and on past recombination. Splines are good to 1e-6."""
FIRST_MULTIPOLE = 2
"""Of a stored spectrum. The zeros below it would hide that it is positive."""
POWER_REDSHIFTS = 34
"""Nodes in z of a stored P(z, k), at most. Growth is smooth, so more add only size."""
_K_MARGIN = 1.4
"""CLASS ends below 1.26 k_max, CAMB at 1.17. Two nodes past that keep their last slope."""
_LOWEST_K = 5e-6
"""In 1/Mpc, just below where CLASS and CAMB start."""
_K_STEPS = ((1e-3, 0.3), (5e-3, 0.15), (0.06, 0.06), (0.4, 0.018), (1.0, 0.04), (np.inf, 0.07))
"""Up to each k in 1/Mpc, the step in ln k. A baryon wiggle, 0.04 long, gets six nodes or more."""


def background_table(function: Callable[[Floats], Floats], *, is_distance: bool) -> Floats:
    """H(z), or a distance over z, which stays positive and smooth down to z = 0."""
    return np.asarray(function(REDSHIFTS), float) / (REDSHIFTS if is_distance else 1)


class Background:
    """The function of z that `background_table` was given."""

    _NODES = np.log1p(REDSHIFTS).tolist()

    def __init__(self, table: Floats, *, is_distance: bool) -> None:
        self._spline, self._is_distance = CubicSpline(self._NODES, np.log(table)), is_distance
        self._pieces = self._spline.c.T.tolist()

    def __call__(self, z: Any) -> Any:
        if isinstance(z, float) and 0 <= z < REDSHIFTS[-1]:  # Supernovae come one by one.
            index = max(bisect(self._NODES, x := math.log1p(z)) - 1, 0)
            (a, b, c, d), x = self._pieces[index], x - self._NODES[index]
            return np.float64(
                math.exp(((a * x + b) * x + c) * x + d) * (z if self._is_distance else 1)
            )
        z = np.asarray(z, float)
        if (z < 0).any() or (z > REDSHIFTS[-1]).any():
            raise Unplayable(f"the background is stored only for 0 < z < {REDSHIFTS[-1]:.0f}")
        return np.exp(self._spline(np.log1p(z))) * (z if self._is_distance else 1)


def spectra(outputs: Outputs, prefix: str, l_max: int | None) -> dict[str, Floats]:
    """Those whose names start with `prefix`, from l = 0 to `l_max` or as far as all of them go."""
    stored = {name[len(prefix) :]: cl for name, cl in outputs.items() if name.startswith(prefix)}
    length = FIRST_MULTIPOLE + min(map(len, stored.values()), default=0)
    length = length if l_max is None else min(length, l_max + 1)
    zeros = np.zeros(FIRST_MULTIPOLE)
    return {key: np.concatenate([zeros, cl])[:length] for key, cl in stored.items()}


def power_table(k: Floats, z: Floats, power: Floats, k_nodes: Floats, z_nodes: Floats) -> Floats:
    """`power` of shape (len(z), len(k)) on other nodes."""
    power = resampled(power, np.log1p(z), np.log1p(z_nodes), axis=0)
    return resampled(power, np.log(k), np.log(k_nodes), axis=1)


def power_redshifts(highest: float) -> Floats:
    z = np.expm1(np.linspace(0, np.log1p(highest), POWER_REDSHIFTS if highest else 1))
    return np.r_[z[:-1], highest]


@cache
def wavenumbers(k_max: float) -> Floats:
    """Nodes in 1/Mpc for a code that was asked to go to `k_max`."""
    highest = _K_MARGIN * k_max
    ends = np.log([_LOWEST_K, *(min(end, highest) for end, _ in _K_STEPS)])
    pieces = [
        np.linspace(start, end, int(np.ceil((end - start) / step)), endpoint=False)
        for start, end, (_, step) in zip(ends[:-1], ends[1:], _K_STEPS, strict=True)
    ]
    return np.r_[np.exp(np.concatenate(pieces)), highest]


def extended_wavenumbers(k_max: float, count: int) -> Floats:
    """`wavenumbers(k_max)`, and as many more after them as make `count`."""
    k = wavenumbers(k_max)
    return np.r_[k, k[-1] * np.exp(_K_STEPS[-1][1] * np.arange(1, count - len(k) + 1))]


def wavenumber_count(k_max: float, reach: float) -> int:
    """For a code that was asked to go to `k_max`, and goes on to `reach` for its own needs."""
    more = math.ceil(math.log(max(reach / k_max, 1)) / _K_STEPS[-1][1])
    return len(wavenumbers(k_max)) + more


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
