"""The first points, chosen before there is a surrogate."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.network.region import fixed_box, fold
from client_ray.space.parameters import Space

# In reference widths. With one spread, points in many dimensions would all lie on one shell.
_SPREADS = (0.6, 1.7)
# In few dimensions every fourth point scouts further out, for modes that the reference misses.
_SCOUT_SPREAD, MOST_SCOUTED_DIMENSIONS = 4.0, 12


def latin_hypercube(space: Space, sigmas: float, count: int, rng: np.random.Generator) -> Floats:
    """The paper's design, less the points that an external prior excludes: (≤ count, d)."""
    lower, upper = fixed_box(space, sigmas)
    points = lower + (upper - lower) * qmc.LatinHypercube(space.dimension, rng=rng).random(count)
    return points[np.isfinite(space.log_prior(points))]


def reference_draws(
    space: Space, count: int, rng: np.random.Generator, scouts: bool = True
) -> Floats:
    """Quasi-random normal points about the user's reference, inside the prior: (count, d)."""
    correlation = space.covariance / np.outer(space.widths, space.widths)
    root = space.widths[:, None] * np.linalg.cholesky(correlation)
    scouting = scouts and np.sum(~space.fast) <= MOST_SCOUTED_DIMENSIONS
    size = max(count, 256)
    spread = np.linspace(*_SPREADS, size)[:, None]
    if scouting:
        spread[::4] = _SCOUT_SPREAD
    found = np.empty((0, space.dimension))
    for normal in itertools.islice(sobol_normals(space.dimension, size, rng), 400):
        points = fold(space, space.centre + rng.permutation(spread) * normal @ root.T)
        found = np.concatenate([found, points[np.isfinite(space.log_prior(points))]])
        if len(found) >= count:
            return found[:count]
    raise InputError("Almost no point near `ref` is allowed by the prior. Move or narrow `ref`.")


def sobol_normals(dimension: int, size: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Successive blocks, of shape (size, dimension), of evenly spread standard normal points."""
    sobol = qmc.Sobol(dimension, rng=rng)
    while True:
        with warnings.catch_warnings(action="ignore"):  # Sobol' prefers a power of two
            uniform = sobol.random(size)
        yield ndtri(np.clip(uniform, 1e-9, 1 - 1e-9))
