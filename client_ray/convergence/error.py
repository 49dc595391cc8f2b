"""The stated error: how far the ends of the 68% and 95% intervals may be off.

If the density changes by a factor 1 + r(x), the p-quantile q of a parameter moves by ⟨r ψ⟩, where
ψ(x) = (p − [x < q]) / f(q) is its influence function and f the marginal density (Hampel 1974).
The credible metric of an interval of width W is (|Δlower| + |Δupper|) / W, which is the larger of
|Δupper + Δlower| / W and |Δupper − Δlower| / W. So each parameter has four such `moves`, all
linear in r, and every source of error is an array of shape (4, parameters).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from client_ray.arrays import Floats
from client_ray.convergence.criteria import CHAIN_RISK
from client_ray.runs.records import ErrorParts
from client_ray.sampling.metrics import TAILS
from client_ray.surrogates.frame import shortest_offsets

_LEVELS = np.array([TAILS[68], 1 - TAILS[68], TAILS[95], 1 - TAILS[95]])
_MOVES = np.array([[1, 1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 1], [0, 0, -1, 1]])
# Half the range of probability over which f(q) is taken.
_WINDOW = TAILS[95] / 2
# Relative differences below this are rounding.
_CONSTANT = 1e-10


class Intervals:
    """Those of the posterior `columns` (n, k). A column with a positive `period` wraps around."""

    def __init__(self, columns: Floats, period: Floats) -> None:
        turn = 2 * np.pi / np.where(period > 0, period, 2 * np.pi)
        columns = np.where(np.isfinite(columns).any(axis=0), columns, 0.0)
        mean_angle = np.angle(np.nanmean(np.exp(1j * turn * columns), axis=0))
        self._centre, self.period = np.where(period > 0, mean_angle / turn, 0.0), period
        levels = _LEVELS + np.array([[-_WINDOW], [0], [_WINDOW]])
        below, self._ends, above = np.nanquantile(self._unwrapped(columns), levels, axis=0)
        width68, width95 = self._ends[1::2] - self._ends[::2]
        least = _CONSTANT * np.abs(self._ends).max(axis=0) + 1e-300
        # A parameter that is constant over most of the posterior has no 68% width.
        width68 = np.where(width68 > least, width68, width95 / 2)
        self.sigma = np.maximum(width68 / 2, least)
        widths = np.repeat([width68, width95], 2, axis=0)
        self._slopes = (above - below) / (2 * _WINDOW) / np.where(widths > least, widths, np.inf)

    def influence(self, columns: Floats) -> Floats:
        """ψ of each move: (n, k) -> (n, 4, k)."""
        ends = (_LEVELS[:, None] - (self._unwrapped(columns)[:, None] < self._ends)) * self._slopes
        return _MOVES @ np.where(np.isfinite(columns)[:, None], ends, 0.0)

    def _unwrapped(self, columns: Floats) -> Floats:
        return shortest_offsets(columns, self._centre, self.period)


@dataclass(frozen=True)
class StatedError:
    """Independent sources, each (4, k), which add in quadrature."""

    names: list[str]
    surrogate: Floats
    derived: Floats
    edge: Floats
    spread: Floats
    """The standard deviation of ψ over the posterior."""

    @property
    def before_chain(self) -> float:
        return float(np.sqrt(self._squares.max()))

    def samples_for(self, accuracy: float) -> float:
        """The effective samples with which the whole is `accuracy`."""
        return float(np.max(self._chain(1) ** 2 / (accuracy**2 - self._squares)))

    def total(self, effective_samples: float) -> tuple[float, ErrorParts]:
        """Of the worst move, and its parts."""
        chain = self._chain(effective_samples)
        squares = self._squares + chain**2
        worst = np.unravel_index(np.argmax(squares), squares.shape)
        return float(np.sqrt(squares[worst])), ErrorParts(
            parameter=self.names[worst[1]],
            surrogate=self.surrogate[worst],
            derived=self.derived[worst],
            edge=self.edge[worst],
            chain=chain[worst],
        )

    @property
    def _squares(self) -> Floats:
        return self.surrogate**2 + self.derived**2 + self.edge**2

    def _chain(self, effective_samples: float) -> Floats:
        """z sd(ψ) / √N, with z from Bonferroni's bound over all moves."""
        return -ndtri(CHAIN_RISK / (2 * self.spread.size)) * self.spread / effective_samples**0.5
