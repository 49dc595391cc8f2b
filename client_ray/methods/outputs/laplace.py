"""Narrows the reference to a Laplace approximation, where the first network's rows should lie.

A reference is often far wider than the posterior along a few stiff directions. The errors of a fit
to rows so far up those would swamp the curvature along all the others.
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods.design import reference_draws
from client_ray.methods.peak_search import find_peak
from client_ray.network.region import fold
from client_ray.sampling.moves import LogDensity
from client_ray.space.parameters import Space

# In σ of the reference. A shorter step would magnify the stairs of a tabulated likelihood.
_STEP = 0.25
_NEWTON_STEPS, _LENGTHS = 4, np.array([0, 0.1, 0.3, 0.6, 1])
_TEMPERATURE = 2.0


def narrowed(space: Space, log_posterior: LogDensity, cloud: Floats) -> Floats:
    """`cloud` (n, d), moved towards the peak, and squeezed where the posterior is narrower.

    `log_posterior` is NaN where it fails.
    """
    centre, unit = cloud.mean(axis=0), cloud.std(axis=0) + 1e-300
    lowest, highest = (np.array([space.lower, space.upper]) - centre) / unit
    axes = _STEP * np.eye(len(unit))

    def cost(z: Floats) -> Floats:
        """The reference counts as a prior, which keeps the steps among the calls."""
        values = np.sum(z**2, axis=1) / 2 - log_posterior(centre + unit * z)
        return np.where(np.isfinite(values), values, np.nan)

    def inside(z: Floats) -> Floats:
        return z.clip(lowest + _STEP, highest - _STEP)

    z = inside(np.zeros(len(unit)))
    curvatures, directions = np.linalg.eigh(_hessian(cost, z, axes))
    for _ in range(_NEWTON_STEPS):
        slope = np.nan_to_num(cost(z + axes) - cost(z - axes)) / (2 * _STEP)
        step = directions @ (slope @ directions / curvatures.clip(1))
        tried = inside(z - _LENGTHS[:, None] * step)
        z = tried[np.argmin(np.nan_to_num(cost(tried), nan=np.inf))]
    squeeze = directions / np.sqrt(((curvatures - 1) / _TEMPERATURE).clip(1)) @ directions.T
    points = fold(space, centre + unit * (z + (cloud - centre) / unit @ squeeze))
    return np.where(np.isfinite(space.log_prior(points))[:, None], points, cloud)


def about_peak(
    space: Space,
    log_posterior: LogDensity,
    box: Floats,
    start: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """The peak reached from `start` (d,) within `box` (2, d), and `count` points about it."""
    parameters = tuple(
        one.model_copy(update={"lower": float(lower), "upper": float(upper)})
        for one, lower, upper in zip(space.parameters, *box, strict=True)
    )
    found = find_peak(space.model_copy(update={"parameters": parameters}), log_posterior, start)
    return np.vstack([found.centre, reference_draws(found, count, rng, scouts=False)])


def _hessian(cost: LogDensity, z: Floats, axes: Floats) -> Floats:
    """By central differences. An entry that needs a failing point is zero."""
    rows, columns = np.triu_indices(len(z), 1)
    steps = np.vstack([axes, axes[rows] + axes[columns]])
    along, across = np.split(cost(z + steps) + cost(z - steps) - 2 * cost(z[None]), [len(z)])
    hessian = np.diag(along)
    hessian[rows, columns] = hessian[columns, rows] = (across - along[rows] - along[columns]) / 2
    return np.nan_to_num(hessian) / _STEP**2
