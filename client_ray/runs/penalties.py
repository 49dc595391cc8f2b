"""Sees a large finite penalty, with which a likelihood marks a cut, as the wall that it is.

A penalty, level or growing past the cut, shows as a gap: among the probable rows lie others that
lose thousands, and hardly any that lose a middling amount. A steep smooth likelihood passes through
the middling values, and the rows of a poor start lie apart. Where a thin posterior fills that gap,
a level penalty still shows as a pile of rows that all lose the same.
"""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable

PENALTY = "a large finite penalty"
# In log-likelihood: a penalty of 1e4 in χ², less a margin.
_LEAST_PENALTY = 4000.0
# A row lies among the probable ones up to this many times the distance of their farthest.
_AMONG = 1.5
# At a wall, the rows on either side of the gap outnumber those in it by this factor.
_CONTRAST = 4
# The losses of a pile differ by at most this share, and it has so many rows.
_LEVEL, _PILE = 0.03, 4


def with_walls(table: EvaluationTable, level: float = -np.inf) -> EvaluationTable:
    """`table` as it would be if the likelihood returned −inf in place of its penalties.

    `level` is the `penalty_level` that other rows have shown.
    """
    # Calls that were aimed at an edge crowd the foot of a growing penalty, and a search for the
    # peak leaps across cliffs.
    counted = ~np.isin(table.purpose, ("edge", "search"))
    walled = penalised(table.points, table.log_likelihood, counted) | (table.log_likelihood < level)
    if not walled.any():
        return table
    return replace(
        table,
        log_likelihood=np.where(walled, np.nan, table.log_likelihood),
        status=np.where(walled, "undefined", table.status),
        reason=np.where(walled, PENALTY, table.reason),
    )


def penalty_level(replays: EvaluationTable, calls: EvaluationTable) -> float:
    """The log-likelihood below which a row lies beyond a wall of `replays`; −inf if they have none.

    Far from the peak, replays may gain thousands on all true `calls`, which are not walled for it.
    """
    if not penalised(replays.points, replays.log_likelihood).any():
        return -np.inf
    return min(float(np.nanmax(one.log_likelihood)) for one in (replays, calls)) - _LEAST_PENALTY


def penalised(points: Floats, log_likelihood: Floats, counted: Mask | bool = True) -> Mask:
    """Which of `points` (n, d) lie beyond a wall. `log_likelihood` (n,) is NaN for a failure.

    Only the rows that are `counted` tell whether there is one.
    """
    loss = np.fmax.reduce(log_likelihood, initial=-np.inf) - log_likelihood
    decades = np.floor(np.log10(loss[loss >= _LEAST_PENALTY] / _LEAST_PENALTY))
    for least in _LEAST_PENALTY * 10 ** np.unique(decades):
        if (walled := _beyond_wall(points, loss, least, counted)).any():
            return walled
    return np.zeros(len(points), bool)


def _beyond_wall(points: Floats, loss: Floats, least: float, counted: Mask | bool) -> Mask:
    """For a penalty of `least` or more."""
    probable, high, none = (loss < least / 10) & counted, loss >= least, np.zeros(len(points), bool)
    if probable.sum() < 2 * (points.shape[1] + 1):
        return none
    # Far from the peak, rows lose all amounts, and a gap among them means nothing.
    if (typical := float(np.median(loss[probable]))) > min(least / 40, _LEAST_PENALTY):
        return none
    near = _among(points, probable)
    ordinary = max(_LEAST_PENALTY / 100, 10 * typical)
    middling = near & (loss > min(ordinary, least / 10)) & ~high
    beyond = near & high & counted
    sides = min(_distinct(points[beyond]), int(np.sum(probable & ~middling)))
    if _distinct(points[beyond]) >= 2 and sides >= _CONTRAST * np.sum(middling & counted):
        # Far rows that lose as much on their own hold no probability either.
        return high | middling
    for level in np.sort(loss[beyond & (loss < 10 * least)]):
        pile = beyond & (loss >= level) & (loss <= (1 + _LEVEL) * level)
        below = np.sum(near & counted & (loss < level) & (loss > level / 2))
        if pile.sum() >= (needed := _PILE * (1 + below)) and _distinct(points[pile]) >= needed:
            return loss >= (1 - _LEVEL) * level
    return none


def _distinct(points: Floats) -> int:
    """Rows with a parameter in common, as those of one slow call, may share a steep term."""
    return min(len(np.unique(column)) for column in points.T)


def _among(points: Floats, rows: Mask) -> Mask:
    """By the Mahalanobis distance from `rows`."""
    offsets = (points - points[rows].mean(axis=0)) / (points[rows].std(axis=0) + 1e-300)
    variances, axes = np.linalg.eigh(offsets[rows].T @ offsets[rows])
    radii = np.linalg.norm(offsets @ axes / np.sqrt(np.maximum(variances, 1e-12)), axis=1)
    return radii < _AMONG * radii[rows].max()
