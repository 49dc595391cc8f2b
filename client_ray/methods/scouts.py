"""Points far around the posterior, where the slope of an unknown mode would show."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods.design import (
    MOST_SCOUTED_DIMENSIONS,
    reference_draws,
    sobol_normals,
)
from client_ray.network.region import fold
from client_ray.settings import Settings
from client_ray.space.parameters import Space

# In standard deviations of the posterior.
NEAREST, FARTHEST = 7.0, 14.0
# A point that was folded at a bound, or made for another purpose, may be this much off the shell.
_SLACK = 0.2
_FOR_EACH_DIMENSION, _MOST_CALLS = 20, 160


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


def scout_count(space: Space, settings: Settings) -> int:
    """None in many dimensions, where no affordable number of directions would meet a mode."""
    slow = int(np.sum(~space.fast))
    default = min(_FOR_EACH_DIMENSION * slow, _MOST_CALLS) * (slow <= MOST_SCOUTED_DIMENSIONS)
    return default if settings.scouts is None else settings.scouts


def scout_points(
    space: Space, posterior: Ellipsoid, known: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Points that bring a shell around the posterior, with the `known` ones in it, to `count`.

    Up to a third lie about the reference, where the user expects probability. The others are
    spread evenly.
    """
    count -= len(in_shell(space, posterior, known))
    if count <= 0:
        return known[:0]
    expected = reference_draws(space, count, rng, scouts=False)
    expected = in_shell(space, posterior, expected)[: count // 3]
    return np.concatenate([expected, shell_points(space, posterior, count - len(expected), rng)])


def shell_points(
    space: Space, posterior: Ellipsoid, count: int, rng: np.random.Generator
) -> Floats:
    """Up to `count`, spread evenly. Among many, the fast parameters only follow the slow ones."""
    directions = next(sobol_normals(space.dimension, count, rng))
    if space.dimension > MOST_SCOUTED_DIMENSIONS:
        slow = np.linalg.qr(posterior.root[:, ~space.fast])[0]
        directions = directions @ slow @ slow.T
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = rng.uniform(NEAREST, FARTHEST, (count, 1)) * directions @ posterior.root
    return in_shell(space, posterior, fold(space, posterior.centre + offsets))


def in_shell(space: Space, posterior: Ellipsoid, points: Floats) -> Floats:
    radii = posterior.radii(points)
    inside = (radii > (1 - _SLACK) * NEAREST) & (radii < (1 + _SLACK) * FARTHEST)
    return points[inside & np.isfinite(space.log_prior(points))]
