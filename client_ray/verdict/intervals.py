"""How a change of the density moves the ends of the 68% and 95% intervals.

If the density changes by a factor 1 + r(x), the p-quantile q of a parameter moves by ⟨r ψ⟩, where
ψ(x) = (p − [x < q]) / f(q) is its influence function and f the marginal density (Hampel 1974).
The credible metric of an interval of width W is (|Δlower| + |Δupper|) / W, which is the larger of
|Δupper + Δlower| / W and |Δupper − Δlower| / W. So each parameter has four such `moves`, all
linear in r, and every source of error is an array of shape (4, parameters).
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.emulator import Emulator
from client_ray.network.frame import shortest_offsets
from client_ray.sampling.metrics import LEVELS, TAILS
from client_ray.space.parameters import Derived, Parameter

_MOVES = np.array([[1, 1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 1], [0, 0, -1, 1]])
# Half the range of probability over which f(q) is taken.
_WINDOW = TAILS[95] / 2


class Intervals:
    """Those of the posterior `columns` (n, k). A column with a positive `period` wraps around."""

    def __init__(self, columns: Floats, period: Floats) -> None:
        self.period = period
        turn = 2 * np.pi / np.where(self.period > 0, self.period, 2 * np.pi)
        known = np.where(np.isfinite(columns).any(axis=0), columns, 0.0)
        mean_angle = np.angle(np.nanmean(np.exp(1j * turn * known), axis=0))
        self._centre = np.where(self.period > 0, mean_angle / turn, 0.0)
        levels = np.array(LEVELS) + np.array([[-_WINDOW], [0], [_WINDOW]])
        below, self._ends, above = np.nanquantile(self._unwrapped(known), levels, axis=0)
        width68, width95 = self._ends[1::2] - self._ends[::2]
        rounding = 1e-10 * np.abs(self._ends).max(axis=0) + 1e-300
        # A parameter that is constant over most of the posterior has no 68% width.
        width68 = np.where(width68 > rounding, width68, width95 / 2)
        self.sigma = np.maximum(width68 / 2, rounding)
        widths = np.repeat([width68, width95], 2, axis=0)
        self._slopes = (above - below) / (2 * _WINDOW) / np.where(widths > rounding, widths, np.inf)
        self.at_draws = self.influence(columns)

    def influence(self, columns: Floats) -> Floats:
        """ψ of each move: (n, k) -> (n, 4, k)."""
        ends = np.array(LEVELS)[:, None] - (self._unwrapped(columns)[:, None] < self._ends)
        return _MOVES @ np.where(np.isfinite(columns)[:, None], ends * self._slopes, 0.0)

    def units(self, columns: Floats) -> Floats:
        """Of an error at each value: σ, or more by as much as it lies past the 95% interval.

        There no error moves an interval, and a heavy tail would outweigh all the rest.
        """
        values, (lower, upper) = self._unwrapped(columns), self._ends[2:]
        return self.sigma + np.nan_to_num(np.abs(values - values.clip(lower, upper)))

    def _unwrapped(self, columns: Floats) -> Floats:
        return shortest_offsets(columns, self._centre, self.period)


class Quoted(Intervals):
    """Of every parameter that is quoted, which the χ² columns are not, from posterior `draws`."""

    def __init__(self, surrogate: Emulator, draws: Floats) -> None:
        space, self._surrogate = surrogate.space, surrogate
        derived = [column for column in space.derived if not column.name.startswith("chi2")]
        quoted: list[Parameter | Derived] = [*space.parameters, *derived]
        periods = [column.upper - column.lower if column.periodic else 0.0 for column in quoted]
        self.names = [one.name for one in quoted]
        self.values = self.columns(draws)
        super().__init__(self.values, np.nan_to_num(periods, posinf=0.0))

    def columns(self, points: Floats, derived: dict[str, Floats] | None = None) -> Floats:
        """(n, d) -> (n, k), with the surrogate's derived parameters unless others are given."""
        if names := self.names[points.shape[1] :]:
            derived = derived or self._surrogate.derived(points)
            return np.column_stack([points, *(derived[name] for name in names)])
        return points

    def influence_at(self, points: Floats) -> Floats:
        return self.influence(self.columns(points))
