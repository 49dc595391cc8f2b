"""Derived parameters that need the theory code, learned by ridge regression.

They are smooth over a posterior, so polynomials do well. The degree, the ridge and whether to
fit the logarithm are chosen for each column by its leave-one-out error.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.surrogates.frame import Frame, fit_frame

_HIGHEST_DEGREE = 6
_MOST_TERMS = 1000
_MOST_ROWS = 4000
_RIDGES = 10.0 ** np.arange(-13, 0)


@dataclass(frozen=True)
class DerivedModel:
    """A regression of some `columns` on the parameters `inputs`, and on extra features."""

    columns: Integers
    inputs: Integers
    frame: Frame
    terms: Integers
    """Each row lists the factors of one monomial, as indices into (1, z)."""
    coefficients: Floats
    logarithmic: Mask

    def predict(self, points: Floats, extra: Floats) -> Floats:
        """(n, d) and (n, e) -> (n, len(columns))."""
        values = np.empty((len(points), len(self.columns)))
        for start in range(0, len(points), _MOST_ROWS):
            rows = slice(start, start + _MOST_ROWS)
            z = self.frame.whiten(points[rows][:, self.inputs])
            used = len(self.coefficients) - len(self.terms)
            values[rows] = _design(z, self.terms, extra[rows, :used]) @ self.coefficients
        values[:, self.logarithmic] = np.exp(np.minimum(values[:, self.logarithmic], 700))
        return values


def fit_derived(
    points: Floats,
    values: Floats,
    extra: Floats,
    weights: Floats,
    leads: Mask,
    fast: Mask,
    period: Floats,
) -> tuple[DerivedModel, ...]:
    """Models for the columns of `values` (n, k). `leads` marks the first row of each slow call.

    `extra` (n, e) holds features of the network, which a column may use if it depends on all the
    parameters. They let the χ² of one likelihood bend as the total does.
    """
    groups: dict[tuple[bool, bytes], list[int]] = {}
    for column, column_values in enumerate(values.T):
        unchanged = np.diff(column_values, prepend=np.nan)[~leads] == 0
        slow = bool(len(unchanged) and unchanged.all())
        groups.setdefault((slow, np.isfinite(column_values).tobytes()), []).append(column)
    models = []
    for (slow, _), columns in groups.items():
        rows = np.flatnonzero(np.isfinite(values[:, columns[0]]) & (leads if slow else True))
        if len(rows) == 0:
            continue
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        inputs = np.flatnonzero(~fast if slow else np.ones_like(fast))
        frame = fit_frame(points[rows][:, inputs], weights[rows], period[inputs], decorrelate=True)
        best = _best_regression(
            frame.whiten(points[rows][:, inputs]),
            values[rows][:, columns],
            extra[rows, :0] if slow else extra[rows],
            weights[rows],
        )
        models.append(DerivedModel(np.array(columns), inputs, frame, *best))
    return tuple(models)


def _design(z: Floats, terms: Integers, extra: Floats) -> Floats:
    padded = np.column_stack([np.ones(len(z)), z / 2])
    monomials = np.ones((len(z), len(terms)))
    for factor in terms.T:
        monomials *= padded[:, factor]
    return np.column_stack([extra, monomials])


def _monomials(dimension: int, degree: int) -> Integers:
    """Ordered by degree, so that a lower degree's terms come first."""
    return np.array(list(itertools.combinations_with_replacement(range(dimension + 1), degree)))


def _best_regression(
    z: Floats, values: Floats, extra: Floats, weights: Floats
) -> tuple[Integers, Floats, Mask]:
    dimension, count = z.shape[1], values.shape[1]
    sizes = [math.comb(dimension + degree, degree) for degree in range(1, _HIGHEST_DEGREE + 1)]
    sizes = sizes[:1] + [size for size in sizes[1:] if size <= min(_MOST_TERMS, 2 * len(z))]
    terms = _monomials(dimension, len(sizes))
    root = np.sqrt(weights)[:, None]
    design = _design(z, terms, extra) * root
    positive = (values > 0).all(axis=0)
    targets = np.column_stack([values, np.log(np.where(positive, values, 1.0))])
    means = np.average(targets, axis=0, weights=weights)
    targets = (targets - means) * root
    to_physical = np.column_stack([np.ones_like(values), np.where(positive, values, np.inf)])
    lowest, coefficients = np.full(2 * count, np.inf), np.zeros((design.shape[1], 2 * count))
    for size in sizes:
        width = extra.shape[1] + size
        left, singular, right = np.linalg.svd(design[:, :width], full_matrices=False)
        projected = left.T @ targets
        for ridge in _RIDGES * weights.sum():
            kept = singular**2 / (singular**2 + ridge)
            leverage = np.minimum(left**2 @ kept, 1 - 1e-12)
            left_out = (targets - left @ (kept[:, None] * projected)) / (1 - leverage)[:, None]
            with np.errstate(invalid="ignore"):
                error = np.mean(np.abs(left_out * to_physical), axis=0)
            better = error < lowest
            lowest[better] = error[better]
            inverse = (singular / (singular**2 + ridge))[:, None]
            coefficients[:width, better] = right.T @ (inverse * projected[:, better])
    coefficients[extra.shape[1]] += means
    logarithmic = lowest[count:] < lowest[:count]
    return terms, coefficients[:, np.arange(count) + count * logarithmic], logarithmic
