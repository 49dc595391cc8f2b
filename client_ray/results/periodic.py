"""Periodic parameters laid on a line, so that means, intervals and plots wrap."""

from collections.abc import Mapping

import numpy as np

from client_ray.arrays import Floats
from client_ray.space.parameters import Derived, Parameter, Space

_CUTS = 64
_MOST_VALUES = 4000
"""Enough to place a cut, which lies where there are few."""


def period(column: Parameter | Derived) -> float:
    """0 unless `column` is periodic."""
    length = column.upper - column.lower
    return length if column.periodic and np.isfinite(length) else 0.0


def unwrap(space: Space, columns: Mapping[str, Floats]) -> tuple[Space, dict[str, Floats]]:
    """`space` with each periodic range moved around its samples, and `columns` within those."""

    def moved(column: Parameter | Derived) -> Parameter | Derived:
        if not period(column) or column.name not in columns:
            return column
        lower = _cut(columns[column.name], column.lower, period(column))
        return column.model_copy(update={"lower": lower, "upper": lower + period(column)})

    parameters, derived = tuple(map(moved, space.parameters)), tuple(map(moved, space.derived))
    space = space.model_copy(update={"parameters": parameters, "derived": derived})
    return space, wrap_into(space, columns)


def wrap_into(space: Space, columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """`columns`, with the periodic ones moved by whole periods into their ranges in `space`."""
    described: list[Parameter | Derived] = [*space.parameters, *space.derived]
    return dict(columns) | {
        one.name: one.lower + (columns[one.name] - one.lower) % period(one)
        for one in described
        if period(one) and one.name in columns
    }


def _cut(values: Floats, lower: float, length: float) -> float:
    """Where to cut the circle: the variance is then least, and the median stays in the range."""
    values = values[np.isfinite(values)][:: 1 + len(values) // _MOST_VALUES]
    if not values.size:
        return lower
    cuts = lower + length * np.arange(_CUTS)[:, None] / _CUTS
    # All cuts in one gap between the samples are equal. Take the one opposite the mean.
    lines = cuts + (values - cuts) % length
    cut = lines[lines.var(axis=1).argmin()].mean() - length / 2
    median = np.median(cut + (values - cut) % length)
    return float(cut - length * np.floor((median - lower) / length))
