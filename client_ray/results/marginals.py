"""Each column's marginal posterior, with GetDist to say which of its limits are one-sided."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cached_property
from io import StringIO
from typing import TYPE_CHECKING, Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.results.periodic import period
from client_ray.runs.chains import complete_columns, describe_column, latex_label
from client_ray.sampling.metrics import TAILS
from client_ray.space.parameters import Derived, Parameter, Space

if TYPE_CHECKING:
    from getdist import MCSamples

CONTOURS = (68, 95, 99)
"""GetDist's own, in percent."""
CONVENTION = "Intervals are central (equal-tailed), or one-sided where the posterior meets a bound."
# The last 1% of a normal distribution spans more than its interquartile range; at a bound, 2%.
_ABRUPT = 0.1


@dataclass(frozen=True)
class Marginal:
    """Of equally weighted, finite `values`, which are unwrapped if they are periodic."""

    space: Space
    name: str
    values: Floats
    defined: float = 1.0
    """The share of the samples at which the column has a value."""

    @property
    def title(self) -> str:
        """The name, and what must be said with the limits."""
        if self.defined == 1:
            return self.name
        return f"{self.name} (where defined: {min(self.defined, 0.999):.1%})"

    @cached_property
    def statistics(self) -> Any:
        """GetDist's mean, σ and limits, as its `ParamInfo`; None for a column that is constant."""
        if not np.ptp(np.quantile(self.values, [0.001, 0.999])) > 1e-12 * np.abs(self.values).max():
            return None
        # One column at a time, since another may be NaN in some rows.
        samples = to_getdist(self.space, {self.name: self.values})
        with quiet_getdist():
            return samples.getMargeStats().names[0]

    def interval(self, percent: int) -> tuple[float | None, float | None]:
        """The central 68% or 95% interval. An end is None where GetDist finds no limit."""
        limit = self.statistics.limits[CONTOURS.index(percent)] if self.statistics else None
        if limit is None or limit.twotail:
            low, high = np.quantile(self.values, [TAILS[percent], 1 - TAILS[percent]])
            return float(low), float(high)
        return (
            float(limit.lower) if limit.onetail_lower else None,
            float(limit.upper) if limit.onetail_upper else None,
        )


def marginals_of(space: Space, columns: Mapping[str, Floats]) -> list[Marginal]:
    """Of the columns that have values: slow parameters, then derived ones, fast ones and χ²."""
    finite = {name: values[np.isfinite(values)] for name, values in columns.items()}
    nuisance = nuisance_names(space)
    names = sorted(finite, key=lambda name: (is_chi2(space, name), name in nuisance))
    return [
        Marginal(space, name, finite[name], finite[name].size / columns[name].size)
        for name in names
        if finite[name].size
    ]


def nuisance_names(space: Space) -> list[str]:
    """The fast parameters, if any others are slow."""
    return [] if space.fast.all() else [p.name for p in space.parameters if p.fast]


def is_chi2(space: Space, name: str) -> bool:
    return name not in space.names and (name == "chi2" or name.startswith("chi2__"))


def to_getdist(space: Space, columns: Mapping[str, Floats], **options: Any) -> "MCSamples":
    """Equally weighted `columns`, with their labels and ranges. `options` go to `MCSamples`.

    A column that lacks a value somewhere is left out, since GetDist would fail on all.
    """
    from getdist import MCSamples  # Takes a second to load.

    columns = complete_columns(columns)
    described = [describe_column(space, name) for name in columns]
    with quiet_getdist():
        return MCSamples(
            samples=np.column_stack(list(columns.values())),
            names=[column.name + "*" * isinstance(column, Derived) for column in described],
            labels=list(map(latex_label, described)),
            ranges={
                column.name: getdist_range(column, columns[column.name]) for column in described
            },
            # Spares GetDist its slow search for correlations, which walkers in turn do not show.
            sampler="uncorrelated",
            # GetDist would change to intervals of highest density for a skewed posterior.
            settings={"credible_interval_threshold": 1.0},
            **options,
        )


def getdist_range(column: Parameter | Derived, values: Floats) -> list[Any]:
    """A derived parameter whose `values` end abruptly has inherited a bound there."""
    ends = [end if np.isfinite(end) else None for end in (column.lower, column.upper)]
    if isinstance(column, Derived) and len(values) >= 1000:
        low, near_low, q1, q3, near_high, high = np.quantile(values, [0, 0.01, 0.25, 0.75, 0.99, 1])
        for side, (end, gap) in enumerate([(low, near_low - low), (high, high - near_high)]):
            if ends[side] is None and gap < _ABRUPT * (q3 - q1):
                ends[side] = float(end)
    return [*ends, True] if period(column) else ends


@contextmanager
def quiet_getdist() -> Iterator[None]:
    """GetDist prints its progress, and logs each bandwidth that it had to guess."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with redirect_stdout(StringIO()):
            yield
    finally:
        logging.disable(before)
