"""Derived parameters that need the theory code, learned by regression.

Most are smooth over a posterior, so polynomials do well. The degree, the ridge, whether to fit
the logarithm and whether to add hinges for kinks are chosen for each column by its leave-one-out
error.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.network import portable
from client_ray.network.frame import Frame, fit_frame
from client_ray.network.hinges import Hinges, HingeSearch, Regression, join
from client_ray.network.ridge import best_ridges, ridges
from client_ray.space.parameters import Derived

_HIGHEST_DEGREE = 6
_MOST_TERMS = 1000
_MOST_ROWS = 4000
# An error below this many standard deviations moves no interval, so no more is tried.
_NEGLIGIBLE = 2e-3
# A kink may be curved if there are this many rows for each of at most this many coefficients.
_ROWS_A_TERM, _MOST_CREASE_TERMS = 4, 66
# Rows with less of the largest weight say nothing of the posterior, and may hold any number.
_WEIGHTLESS = 1e-12
_LARGEST = 1e100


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
    hinges: Hinges | None = None
    errors: Floats | None = None
    """Each column's mean absolute error over the posterior, from rows left out."""
    shares: Floats | None = None
    """How much each term of χ² takes of what their sum lacks; NaN for other columns."""

    def only(self, kept: Mask) -> "DerivedModel":
        """The model of some of the columns."""
        return replace(
            self,
            columns=self.columns[kept],
            coefficients=self.coefficients[:, kept],
            logarithmic=self.logarithmic[kept],
            hinges=self.hinges and replace(self.hinges, readout=self.hinges.readout[:, kept]),
            errors=None if self.errors is None else self.errors[kept],
        )


def unwrapped(values: Floats, weights: Floats, columns: Sequence[Derived]) -> Floats:
    """`values` (n, k) with each periodic column's jump moved to where it has the least weight."""
    values = values.copy()
    for value, column in zip(values.T, columns, strict=True):
        if column.periodic:
            period = column.upper - column.lower
            mean = np.angle(np.nansum(weights * np.exp(2j * np.pi * value / period))) / (2 * np.pi)
            value -= period * np.round(value / period - mean)
    return values


def wrapped(values: Floats, column: Derived) -> Floats:
    period = column.upper - column.lower
    return column.lower + (values - column.lower) % period if column.periodic else values


def fit_derived(
    points: Floats,
    values: Floats,
    extra: Floats,
    weights: Floats,
    first: Mask,
    fast: Mask,
    period: Floats,
) -> tuple[DerivedModel, ...]:
    """Models for the columns of `values` (n, k). `first` marks the first row of each slow call.

    `extra` (n, e) holds features of the network, which a column may use if it depends on all the
    parameters. They let the χ² of one likelihood bend as the total does.
    """
    known = (np.abs(values) < _LARGEST) & (weights >= _WEIGHTLESS * weights.max())[:, None]

    def fit(columns: Integers, usable: Mask, inputs: Mask, features: Floats) -> DerivedModel:
        rows = np.flatnonzero(usable & known[:, columns[0]])
        rows = rows[:: -(-len(rows) // _MOST_ROWS)]
        x = points[rows][:, inputs]
        frame = fit_frame(x, weights[rows], period[inputs], decorrelate=True)
        model = _regress(frame, x, values[rows][:, columns], features[rows], weights[rows])
        return replace(model, columns=columns, inputs=np.flatnonzero(inputs))

    groups: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(known.any(axis=0)):
        groups.setdefault(known[:, column].tobytes(), []).append(int(column))
    models, every_row, every_input = [], np.ones_like(first), np.ones_like(fast)
    for columns in map(np.array, groups.values()):
        splits = 0 < fast.sum() < len(fast) and (first & known[:, columns[0]]).any()
        if splits and first.all():
            # No two rows share their slow parameters, so only the errors can tell.
            narrow = fit(columns, first, ~fast, extra[:, :0])
            wide = fit(columns, every_row, every_input, extra)
            slow = narrow.errors <= wide.errors  # type: ignore[operator]
            models += [narrow.only(slow), wide.only(~slow)]
            continue
        slow = splits & (np.diff(values[:, columns], axis=0)[~first[1:]] == 0).all(axis=0)
        if slow.any():
            models.append(fit(columns[slow], first, ~fast, extra[:, :0]))
        if not slow.all():
            models.append(fit(columns[~slow], every_row, every_input, extra))
    return tuple(model for model in models if len(model.columns))


def with_chi2_shares(
    models: Sequence[DerivedModel], names: Sequence[str], values: Floats, chi2: Floats
) -> tuple[DerivedModel, ...]:
    """`models`, made to keep the sum of the `chi2__` columns if `values` (n, k) keep it.

    The network knows the total best. The most probable way to meet it moves each term in
    proportion to the variance of its error.
    """
    terms = np.array([name.startswith("chi2__") for name in names], bool)
    variances = np.full(len(names), np.nan)
    for model in models:
        variances[model.columns] = np.square(model.errors)  # type: ignore[arg-type]
    gaps = np.abs(values[:, terms].sum(axis=1) - chi2) / (1 + np.abs(chi2))
    gaps = gaps[np.isfinite(gaps)]
    if not (variances[terms].sum() > 0 and len(gaps) and np.median(gaps) < 1e-9):
        return tuple(models)
    shares = np.where(terms, variances, np.nan) / variances[terms].sum()
    return tuple(replace(model, shares=shares[model.columns]) for model in models)


def _regress(
    frame: Frame, points: Floats, values: Floats, extra: Floats, weights: Floats
) -> DerivedModel:
    """The best model of each column of `values` (n, k) on all of `points` (n, d)."""
    (rows, dimension), count = points.shape, values.shape[1]
    sizes = [math.comb(dimension + degree, degree) for degree in range(1, _HIGHEST_DEGREE + 1)]
    sizes = sizes[:1] + [size for size in sizes[1:] if size <= min(_MOST_TERMS, 2 * rows)]
    # Ordered by degree, so that a lower degree's terms come first.
    terms = np.array([*itertools.combinations_with_replacement(range(dimension + 1), len(sizes))])
    root = np.sqrt(weights)[:, None]
    monomials = portable.monomials(frame.whiten(points), terms) * root
    design, used = np.hstack([extra * root, monomials]), extra.shape[1]
    by_degree = [ridges(design[:, : used + size], weights.sum()) for size in sizes]
    choices = [*itertools.chain(*by_degree)]

    positive = (values > 0).all(axis=0)
    safe = np.where(positive, values, 1.0)
    targets = np.hstack([values, np.log(safe)])
    means = np.average(targets, axis=0, weights=weights)
    targets = (targets - means) * root
    best, errors = best_ridges(choices, targets, np.hstack([np.ones_like(values), safe]))
    errors[count:][~positive] = np.inf

    curved = len(sizes) > 1 and sizes[1] <= min(_MOST_CREASE_TERMS, rows / _ROWS_A_TERM)
    plain = [penalties[0] for penalties in by_degree[: 1 + curved]]
    axes = np.linalg.inv(frame.whitening).T
    search = HingeSearch(monomials[:, : sizes[curved]], axes, choices, plain)
    coefficients, logarithmic = np.zeros((design.shape[1], count)), np.zeros(count, bool)
    fits = []
    for column, target in enumerate(targets.T[:count]):
        fit, of_log = Regression(best[column], errors[column]), errors[count + column]
        enough = _NEGLIGIBLE * np.abs(target).mean() + 1e-12 * abs(means[column])
        if of_log > enough:
            fit = search.improve(target, fit, enough)
        logarithmic[column] = of_log < fit.error
        chosen = column + count * logarithmic[column]
        if logarithmic[column]:
            fit = Regression(best[chosen], of_log)
        smooth = targets[:, chosen] - (fit.hinges(monomials) if fit.hinges else 0)
        found = fit.ridge.coefficients(smooth)
        coefficients[: len(found), column] = found
        coefficients[used, column] += means[chosen]
        fits.append(fit)
    return DerivedModel(
        columns=np.arange(count),
        inputs=np.arange(dimension),
        frame=frame,
        terms=terms,
        coefficients=coefficients,
        logarithmic=logarithmic,
        hinges=join([fit.hinges for fit in fits]),
        errors=np.array([fit.error for fit in fits]) / root.mean(),
    )
