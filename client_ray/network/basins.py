"""Separate basins among the probable rows, and the start of a network with a mode for each.

One sum of squares can fit two modes only by folding, which leaves false peaks on the fold.
"""

import numpy as np
from scipy.spatial.distance import cdist

from client_ray.arrays import Floats, Integers
from client_ray.network.compiled import Compiled, slopes, values
from client_ray.network.dataset import Dataset
from client_ray.network.layout import Layout
from client_ray.network.quadratic import SPARE_OFFSET, varied_axes

# In floors of the loss. Deeper rows say little of a mode's shape.
_PROBABLE = 0.5
_MOST_ROWS, _DESCENTS, _MOST_MODES = 600, 30, 4
# In χ², above both ends of a line.
_RIDGE = 1.0


def find_basins(network: Compiled, data: Dataset, floor: float) -> list[Integers]:
    """The rows of each basin of the `network` that has enough of them to show its shape.

    Each row joins its nearest better one, unless a ridge lies between them (Maree et al. 2018). In
    many dimensions that shows only once the rows have been moved downhill.
    """
    rows = np.flatnonzero(data.target < data.target.min() + _PROBABLE * floor)
    rows, varied = rows[:: -(-len(rows) // _MOST_ROWS)], varied_axes(data)[0]
    z, chi2 = _descended(network, data.z[rows], varied)
    order = np.argsort(chi2)
    rows, z, chi2 = rows[order], z[order], chi2[order]
    parent = np.argmin(np.where(np.tri(len(z), k=-1), cdist(z, z), np.inf), axis=1)
    ridge = np.max([network(values, step) for step in np.linspace(z, z[parent], 8)], axis=0) - chi2
    root = np.arange(len(z))
    for row in np.flatnonzero(ridge < _RIDGE):
        root[row] = root[parent[row]]
    basins = [rows[root == one] for one in np.unique(root)]
    return [one for one in basins if len(set(data.call[one])) > varied.shape[1] + 1][:_MOST_MODES]


def _descended(network: Compiled, z: Floats, axes: Floats) -> tuple[Floats, Floats]:
    """`z` after some steps of steepest descent along `axes`, and χ² there."""
    chi2, length = network(values, z), np.full((len(z), 1), 0.1)
    for _ in range(_DESCENTS):
        tried = z - length * network(slopes, z) @ axes @ axes.T
        is_lower = ((found := network(values, tried)) < chi2)[:, None]
        z, chi2 = np.where(is_lower, tried, z), np.fmin(found, chi2)
        length *= np.where(is_lower, 1.5, 0.3)
    return z, chi2


def basin_start(
    layout: Layout, data: Dataset, basins: list[Integers], rng: np.random.Generator
) -> Floats:
    """Weights that give each mode the centre, the shape and the depth of its basin."""
    weights, varied = layout.random_weights(rng), varied_axes(data)[0]
    views = layout.views(weights)
    views["offset"][:] = SPARE_OFFSET
    scatters = [np.atleast_2d(np.cov(data.z[rows] @ varied, rowvar=False)) for rows in basins]
    pooled, count = np.average(scatters, axis=0, weights=list(map(len, basins))), varied.shape[1]
    for mode, (rows, scatter) in enumerate(zip(basins, scatters, strict=True)):
        # A basin of few rows borrows the shape of the others.
        variances, axes = np.linalg.eigh(scatter + (pooled - scatter) * count / len(rows))
        axes, depths = varied @ axes, data.target[rows] - data.target[rows].min()
        root = (axes * np.sqrt(depths.mean() / count / variances)) @ axes.T
        columns = mode * layout.residuals + np.arange(layout.dimension)
        views["linear"][:, columns] = root
        views["offset"][columns] = -data.z[rows].mean(axis=0) @ root
        views["lowest"][mode] = data.target[rows].min()
    return weights
