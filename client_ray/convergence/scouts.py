"""Points far around the posterior, where the slope of an unknown mode would show."""

import numpy as np

from client_ray.acquisition.design import (
    MOST_SCOUTED_DIMENSIONS,
    fold,
    reference_draws,
    sobol_normals,
)
from client_ray.arrays import Floats
from client_ray.inputs.space import Space
from client_ray.settings import Settings

# In standard deviations of the posterior.
_NEAREST, _FARTHEST = 7.0, 14.0
_FOR_EACH_DIMENSION = 20
# Unless the user says otherwise, scouting takes no more of the pool's time than this.
_SECONDS = 90.0


class Ellipsoid:
    """The mean and covariance of posterior `draws` (n, d), as a measure of distance."""

    def __init__(self, draws: Floats) -> None:
        self.centre, scale = draws.mean(axis=0), draws.std(axis=0) + 1e-300
        correlation = np.atleast_2d(np.cov(draws / scale, rowvar=False))
        self.root = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale))).T * scale
        self.reach = float(np.quantile(self.radii(draws), 0.999))

    def whiten(self, points: Floats) -> Floats:
        return np.linalg.solve(self.root.T, (points - self.centre).T).T

    def radii(self, points: Floats) -> Floats:
        return np.linalg.norm(self.whiten(points), axis=1)


def scout_count(space: Space, seconds_a_call: float, settings: Settings) -> int:
    """None in many dimensions, where no affordable number of directions would meet a mode."""
    if settings.scouts is not None:
        return settings.scouts
    if np.sum(~space.fast) > MOST_SCOUTED_DIMENSIONS:
        return 0
    wanted = _FOR_EACH_DIMENSION * min(space.dimension, 8)
    return int(min(wanted, _SECONDS / max(seconds_a_call, 1e-9)))


def scout_points(
    space: Space, posterior: Ellipsoid, known: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Points that bring a shell around the posterior, with the `known` ones in it, to `count`.

    Up to a third lie about the reference, where the user expects probability. The others are
    spread evenly.
    """

    def in_shell(points: Floats) -> Floats:
        radii = posterior.radii(points)
        inside = (radii > 0.8 * _NEAREST) & (radii < 1.2 * _FARTHEST)
        return points[inside & np.isfinite(space.log_prior(points))]

    count -= len(in_shell(known))
    if count <= 0:
        return known[:0]
    expected = in_shell(reference_draws(space, count, rng, scouts=False))[: count // 3]
    count -= len(expected)
    directions = next(sobol_normals(space.dimension, count, rng))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = rng.uniform(_NEAREST, _FARTHEST, (count, 1)) * directions @ posterior.root
    return np.concatenate([expected, in_shell(fold(space, posterior.centre + offsets))])
