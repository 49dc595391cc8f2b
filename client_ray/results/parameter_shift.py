"""The shift between two posteriors, of any shape (Raveri and Doux 2021).

The difference of two independent draws has a density. The shift is significant if little of that
lies at a lower density than no difference does.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, ndtri_exp

from client_ray.arrays import Floats
from client_ray.results.density import Normals, fit_normals

PARTS = 4
"""Errors come from the scatter between this many parts of the chains."""
_FITTED = 30_000
_BATCH, _MOST_BATCHES = 100_000, 20
_ENOUGH, _FEWEST = 300, 20
"""Differences beyond zero's contour: after the first no more are drawn; the second must be seen."""
_MISFIT = 0.05
"""A mixture only approximates other shapes. On a thin parabola the shift is off by this share."""


@dataclass(frozen=True)
class Shift:
    sigma: float
    error: float
    """The standard error of `sigma`, from the chains' finite length and the fitted density."""
    at_least: float | None
    """If the chains are too far apart to measure `sigma`, which is then extrapolated: a bound."""


def significance(log_p: float) -> float:
    """The number of σ outside of which a normal distribution has the probability p."""
    return abs(float(ndtri_exp(min(log_p, 0.0) - np.log(2))))


def parameter_shift(first: Floats, second: Floats, rng: np.random.Generator) -> Shift:
    """Of two equally weighted chains, (n, d) and (m, d), each in its own order."""
    whitening = _whitening(first, second)
    first, second = first @ whitening, second @ whitening
    halves = zip(np.array_split(first, 2), np.array_split(second, 2), strict=True)
    fitted, held_out = (_differences(*half, _FITTED, rng) for half in halves)
    shape = fit_normals(fitted, held_out, rng)

    def measure(ours: Floats, theirs: Floats) -> tuple[float, bool]:
        density = shape.refitted(_differences(ours, theirs, 2 * _FITTED, rng), 4)
        level, beyond, drawn = density.log_density(np.zeros_like(ours[:1])), 0, 0
        while beyond < _ENOUGH and drawn < _MOST_BATCHES * _BATCH:
            values = density.log_density(_differences(ours, theirs, _BATCH, rng))
            beyond += int(np.sum(values < level))
            drawn += _BATCH
        if beyond >= _FEWEST:
            return significance(np.log(beyond / drawn)), True
        return significance(_log_tail(density, rng)), False

    sigma, is_measured = measure(first, second)
    parts = zip(np.array_split(first, PARTS), np.array_split(second, PARTS), strict=True)
    error = np.std([measure(*part)[0] for part in parts], ddof=1) / np.sqrt(PARTS)
    error = np.hypot(error, _MISFIT * sigma * (len(shape.weights) > 1))
    bound = significance(np.log(2 * _FEWEST / (_MOST_BATCHES * _BATCH)))
    return Shift(sigma, float(error), None if is_measured else min(bound, sigma))


def _whitening(first: Floats, second: Floats) -> Floats:
    """Of the differences, without the directions in which one column follows from others."""
    covariance = np.atleast_2d(np.cov(first.T) + np.cov(second.T))
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > 1e-10
    return axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]


def _differences(first: Floats, second: Floats, count: int, rng: np.random.Generator) -> Floats:
    return rng.choice(first, count) - rng.choice(second, count)


def _log_tail(density: Normals, rng: np.random.Generator) -> float:
    """The mass below the density at zero, by importance sampling from a wider copy."""
    zero = np.zeros_like(density.means[:1])
    level = density.log_density(zero)[0]
    squared_radius = 2 * (density.log_density(density.means).max() - level)
    wider = replace(density, roots=density.roots * np.sqrt(1 + squared_radius / zero.size))
    points = wider.draw(_BATCH, rng)
    values = density.log_density(points)
    return float(logsumexp((values - wider.log_density(points))[values < level]) - np.log(_BATCH))
