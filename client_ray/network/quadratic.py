"""The start of a `squares` network: the best quadratic, written as a sum of squares."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from client_ray.arrays import Floats
from client_ray.network.dataset import Dataset
from client_ray.network.layout import Layout

# Where the quadratic is flatter than this, or concave as between two modes, it has no peak. The
# start then puts one no more than so many σ of the rows away: training never undoes a far one.
_LEAST_CURVATURE, _FARTHEST_PEAK = 0.01, 2.0
_ROWS_AT_ONCE = 2048
_LEAST_VARIANCE = 0.1
# A residual that is exactly zero has no gradient.
SPARE_OFFSET = 0.3


def quadratic_coefficients(dimension: int) -> int:
    return (dimension + 1) * (dimension + 2) // 2


def fit_quadratic(data: Dataset, extra: Floats | None = None) -> tuple[Floats, Floats]:
    """The symmetric Q, of shape (d + 1, d + 1), and c, with target ≈ (1, z) Q (1, z) + extra c."""
    size = data.z.shape[1] + 1
    first, second = np.triu_indices(size)
    extra = data.z[:, :0] if extra is None else extra
    count = len(first) + extra.shape[1]
    gram, moments = np.zeros((count, count)), np.zeros(count)
    for start in range(0, len(data), _ROWS_AT_ONCE):
        part = data[start : start + _ROWS_AT_ONCE]
        padded = np.column_stack([np.ones(len(part)), part.z])
        terms = padded[:, first] * padded[:, second], extra[start : start + _ROWS_AT_ONCE]
        design = np.hstack(terms) / part.tolerance[:, None]
        gram += design.T @ design
        moments += design.T @ (part.target / part.tolerance)
    # A faint ridge keeps the fit defined where there are fewer points than coefficients.
    gram[np.diag_indices_from(gram)] += 1e-8 * np.trace(gram) / len(gram) + 1e-12
    upper = np.zeros((size, size))
    factor = scipy.linalg.cho_factor(gram, overwrite_a=True)
    upper[first, second], others = np.split(scipy.linalg.cho_solve(factor, moments), [len(first)])
    return (upper + upper.T) / 2, others


def varied_axes(data: Dataset) -> tuple[Floats, Floats]:
    """Those along which the rows can tell a curvature, and the others: (d, k) and (d, d − k)."""
    spread = data.z / data.tolerance[:, None] / np.linalg.norm(1 / data.tolerance)
    variances, axes = np.linalg.eigh(spread.T @ spread)
    return axes[:, variances > _LEAST_VARIANCE], axes[:, variances <= _LEAST_VARIANCE]


def quadratic_start(layout: Layout, data: Dataset, rng: np.random.Generator) -> Floats:
    """Weights whose output is the quadratic, as the hidden layers' readout is still zero."""
    (varied, others), dimension = varied_axes(data), layout.dimension
    form, _ = fit_quadratic(replace(data, z=data.z @ varied), data.z @ others)
    embedding = scipy.linalg.block_diag(1, varied)
    form = embedding @ form @ embedding.T
    curvatures, axes = np.linalg.eigh(form[1:, 1:])
    slopes = form[0, 1:] @ axes
    held = np.maximum(np.abs(slopes) / _FARTHEST_PEAK, _LEAST_CURVATURE)
    roots = np.sqrt(np.where(curvatures > _LEAST_CURVATURE, curvatures, held))
    weights = layout.random_weights(rng)
    views = layout.views(weights)
    views["linear"][:, :dimension] = (axes * roots) @ axes.T
    views["offset"][:dimension] = (slopes / roots) @ axes.T
    views["offset"][dimension:] = SPARE_OFFSET
    squares = np.sum((data.z @ views["linear"] + views["offset"]) ** 2, axis=1)
    views["lowest"][:] = np.average(data.target - squares, weights=data.tolerance**-2)
    return weights
