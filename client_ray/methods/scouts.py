"""Points far around the posterior, where the slope of an unknown mode would show."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import betainc, chdtri

from client_ray.arrays import Floats, Mask
from client_ray.methods.design import (
    MOST_SCOUTED_DIMENSIONS,
    reference_draws,
    sobol_normals,
)
from client_ray.network.emulator import Emulator
from client_ray.network.region import fold
from client_ray.settings import Settings
from client_ray.space.parameters import Space

# In standard deviations of the posterior.
NEAREST, FARTHEST = 7.0, 14.0
# A point that was folded at a bound, or made for another purpose, may be this much off the shell.
_SLACK = 0.2
_FOR_EACH_DIMENSION, _MOST_CALLS = 20, 160
# A mode 0.7 as wide and 9σ away shows within this cosine of its direction, and best at this radius.
_COSINE, _RADIUS = 0.75, 12.0
# Such cones cover all but 0.05% of the directions once their areas add up to this many spheres.
_OVERLAP, _MOST_COVERED = 2.5, 8
STARTS = 44
"""If a tenth of all starts lead to a mode, one of so many does 99 times in 100."""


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
    usual = min(_FOR_EACH_DIMENSION * slow, _MOST_CALLS) * (slow <= MOST_SCOUTED_DIMENSIONS)
    return max(usual, _cover_size(_covered(space))) if settings.scouts is None else settings.scouts


def scout_points(
    space: Space, posterior: Ellipsoid, known: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """Up to `count`: first one in every direction, less those that are `known` already.

    The others lie at random in a shell, where the `known` ones count among them.
    """
    columns = _covered(space)
    axes = np.linalg.qr(posterior.root[:, columns])[0]
    offsets = _RADIUS * _cover(int(columns.sum()), min(_cover_size(columns), count), rng) @ axes.T
    cover = in_shell(space, posterior, fold(space, posterior.centre + offsets @ posterior.root))
    gaps = cdist(posterior.whiten(cover), posterior.whiten(known)).min(axis=1, initial=np.inf)
    more = (
        count
        - len(offsets)
        - len(in_shell(space, posterior, known))
        + np.sum(gaps <= _SLACK * _RADIUS)
    )
    rest = shell_points(space, posterior, more, rng) if more > 0 else known[:0]
    return np.vstack([cover[gaps > _SLACK * _RADIUS], rest])


def rim_of_a_mode(space: Space) -> float:
    """The Δχ² that encloses 99.9% of a Gaussian."""
    return float(chdtri(space.dimension, 1e-3))


def start_points(surrogate: Emulator, count: int, rng: np.random.Generator) -> Floats:
    """Of `count` draws from the reference, those that do not lie in the known posterior.

    Its ellipsoid cannot tell, since that of a curved mode may well enclose another.
    """
    points = reference_draws(surrogate.space, max(count, 1), rng, scouts=False)[:count]
    peak = surrogate.log_posterior(surrogate.anchors).max()
    return points[2 * (peak - surrogate.log_posterior(points)) > rim_of_a_mode(surrogate.space)]


def _covered(space: Space) -> Mask:
    """The parameters in which every direction is tried."""
    slow = ~space.fast | (space.dimension <= _MOST_COVERED)
    return slow & (slow.sum() <= _MOST_COVERED)


def _cover_size(columns: Mask) -> int:
    if (dimension := int(columns.sum())) < 2:
        return 2 * dimension
    cone = betainc((dimension - 1) / 2, 0.5, 1 - _COSINE**2) / 2
    return int(np.ceil(_OVERLAP / cone))


def _cover(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """Unit vectors that have repelled each other. They leave far smaller gaps than random ones."""
    if dimension < 2 or count < 2:
        return np.outer([1, -1][:count], np.eye(dimension)[:1])
    points = rng.normal(size=(count, dimension))
    for step in np.linspace(0.5, 0, 100):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        weights = np.exp(10 * points @ points.T) * (1 - np.eye(count))
        points -= step * weights @ points / weights.sum(axis=1, keepdims=True)
    return points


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
