"""The scatter of χ² about the network: one part for each row, one shared within a slow call.

CLASS's numerical noise moves all evaluations on one set of spectra together. Treated as
independent, a hundred such rows would persuade the network to follow it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.dataset import Dataset

# Of a call's part to a row's. Rows that are held tighter pin the network so stiffly that it cannot
# bend in the slow parameters, and its misfit there then passes for noise.
_MOST_RATIO = 10.0


@dataclass(frozen=True)
class Noise:
    """Standard deviations, in units of a row's tolerance."""

    row: float
    call: float = 0.0

    @property
    def total(self) -> float:
        return float(np.hypot(self.row, self.call))

    def standardise(self, misfits: Floats, data: Dataset) -> Floats:
        """Make `misfits` (n,) or (n, k), in units of tolerance, independent with unit variance."""
        if self.call > 0:
            share = 1 - 1 / np.sqrt(1 + data.call_sizes * (self.call / self.row) ** 2)
            misfits = misfits - data.spread((data.offsets(misfits).T * share).T)
        return misfits / self.row

    def log_volume(self, data: Dataset) -> float:
        """The log-determinant of the covariance of the targets."""
        shared = np.log1p(data.call_sizes * (self.call / self.row) ** 2).sum()
        return float(2 * np.log(self.row * data.tolerance).sum() + shared)

    def of_rows(self, misfits: Floats, data: Dataset) -> Floats:
        """`misfits` (n,) without the part that their call shares, in standard deviations."""
        shared = data.spread(data.offsets(misfits)) if self.call > 0 else 0.0
        return (misfits - shared) / self.row

    def updated(
        self, misfits: Floats, data: Dataset, fitted: float, fitted_offsets: float, least: float
    ) -> Self:
        """From `misfits` (n,), of which a fit used up `fitted` degrees of freedom.

        `fitted_offsets` of those went into the calls' offsets.
        """
        if not data.is_grouped:
            return type(self)(
                _towards(self.row, float(misfits @ misfits), len(data), fitted, least)
            )
        offsets = data.offsets(misfits)
        within, calls = np.sum((misfits - data.spread(offsets)) ** 2), len(offsets)
        row = _towards(self.row, within, len(data) - calls, fitted - fitted_offsets, least)
        call = _towards(self.call or row, float(offsets @ offsets), calls, fitted_offsets, least)
        return type(self)(max(row, call / _MOST_RATIO), call)


def _towards(current: float, power: float, count: int, fitted: float, least: float) -> float:
    estimate = np.sqrt(power / max(count - fitted, 0.02 * count, 1))
    return float(max(np.clip(estimate, current / 2, current * 3), least))
