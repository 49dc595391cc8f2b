"""Why true evaluations failed, and where."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
# Two samples of one distribution differ by this many units of √(1/m + 1/n) once in 100,000.
_BEYOND_CHANCE = 2.5
_KINDS = {
    "undefined": "no finite value",
    "error": "raised an error",
    "crash": "crashed",
    "timeout": "timed out",
}


@dataclass(frozen=True)
class Cause:
    count: int
    kind: str
    example: str
    where: str


def causes(space: Space, table: EvaluationTable) -> list[Cause]:
    """Failures whose messages differ only in numbers, together; the commonest first."""
    groups = defaultdict(list)
    for row in np.flatnonzero(~table.ok):
        groups[table.status[row], _NUMBER.sub("#", table.reason[row])].append(row)
    return [
        Cause(
            len(rows),
            _KINDS.get(status, status),
            table.reason[rows[0]],
            _where(space, table.points[rows], table.points[table.ok & table.first]),
        )
        for (status, _), rows in sorted(groups.items(), key=lambda group: -len(group[1]))
    ]


def telling_columns(points: Floats, ok: Mask) -> list[int]:
    """The one or two parameters that best tell failures from successes."""
    gaps = np.abs(_gaps(points[~ok], points[ok])) if ok.any() else np.zeros(points.shape[1])
    return sorted(np.argsort(-gaps, kind="stable")[:2].tolist())


def _where(space: Space, failed: Floats, good: Floats) -> str:
    if not len(good):
        return "everywhere tried"
    gaps = _gaps(failed, good)
    chance = _BEYOND_CHANCE * np.sqrt(1 / len(failed) + 1 / len(good))
    if chance >= 1:
        return "too few to tell"
    places = []
    for column in np.argsort(-np.abs(gaps))[:2]:
        if abs(gaps[column]) > chance:
            side, level = ("above", 0.1) if gaps[column] > 0 else ("below", 0.9)
            edge = np.quantile(failed[:, column], level)
            places.append(f"{space.names[column]} {side} {edge:.4g}")
    return f"mostly at {' and '.join(places)}" if places else "in no particular place"


def _gaps(failed: Floats, good: Floats) -> Floats:
    """The Kolmogorov–Smirnov distance in each column, positive if the failures lie higher."""
    gaps = []
    for ours, theirs in zip(np.sort(failed.T), np.sort(good.T), strict=True):
        share = (np.arange(len(ours)) + 0.5) / len(ours)
        differences = np.searchsorted(theirs, ours) / len(theirs) - share
        gaps.append(differences[np.argmax(np.abs(differences))])
    return np.array(gaps)
