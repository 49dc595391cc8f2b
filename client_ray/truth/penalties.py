"""Sees a large finite penalty, with which a likelihood marks a cut, as the wall that it is.

A penalty P shows as rows that lie among the probable ones, nearer than any of middling value, and
that share one level: they differ by no more than the probable rows do. A steep smooth likelihood
passes through the middling values and has no such level, and the rows of a poor start lie apart.
"""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable

# In log-likelihood: a penalty of 1e4 in χ², less a margin.
_LEAST_PENALTY = 4000.0
# Rows count as probable, beside a penalty, if they lose less than this share of it.
_GAP = 0.1
# A row lies among the probable ones up to this many times the distance of their farthest.
_AMONG = 1.5
# A wall's own rows lose its penalty, to within this share.
_LEVEL = 0.1


def with_walls(table: EvaluationTable) -> EvaluationTable:
    """`table` as it would be if the likelihood returned −inf in place of its penalties."""
    walled = penalised(table.points, table.log_likelihood)
    if not walled.any():
        return table
    return replace(
        table,
        log_likelihood=np.where(walled, np.nan, table.log_likelihood),
        status=np.where(walled, "undefined", table.status),
        reason=np.where(walled, "a large finite penalty", table.reason),
    )


def penalised(points: Floats, log_likelihood: Floats) -> Mask:
    """Which of `points` (n, d) lie beyond a wall. `log_likelihood` (n,) is NaN for a failure."""
    loss = np.fmax.reduce(log_likelihood, initial=-np.inf) - log_likelihood
    walled = np.zeros(len(points), bool)
    decades = np.floor(np.log10(loss[loss >= _LEAST_PENALTY] / _LEAST_PENALTY))
    for least in _LEAST_PENALTY * 10 ** np.unique(decades):
        walled |= _beyond_wall(points, loss, least)
    return walled


def _beyond_wall(points: Floats, loss: Floats, least: float) -> Mask:
    """For a penalty of `least` or more."""
    probable, high, none = loss < _GAP * least, loss >= least, np.zeros(len(points), bool)
    if probable.sum() < 2 * (points.shape[1] + 1):
        return none
    scatter = 2 * np.median(loss[probable])
    if not (np.diff(np.sort(loss[high])) <= scatter).any():
        return none
    radii = _radii(points, probable)
    middling = radii[~probable & (loss < least)].min(initial=np.inf)
    near = np.flatnonzero(high & (radii < min(middling, _AMONG * radii[probable].max())))
    near = near[np.argsort(loss[near])]
    # Rows with a parameter in common, as those of one slow call, may share a steep term.
    level = (np.diff(loss[near]) <= scatter) & (np.diff(points[near], axis=0) != 0).all(axis=1)
    if not level.any():
        return none
    # Far rows that lose as much on their own hold no probability either.
    return loss >= (1 - _LEVEL) * loss[near[1:][level][0]]


def _radii(points: Floats, among: Mask) -> Floats:
    """Mahalanobis distances from the rows `among`."""
    offsets = (points - points[among].mean(axis=0)) / (points[among].std(axis=0) + 1e-300)
    variances, axes = np.linalg.eigh(offsets[among].T @ offsets[among])
    return np.linalg.norm(offsets @ axes / np.sqrt(np.maximum(variances, 1e-12)), axis=1)
