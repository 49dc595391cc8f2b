"""The process's errors at warm draws, which also reach where it may hide mass."""

from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.verdict.criteria import RISK


@dataclass(frozen=True)
class Arms:
    points: Floats
    weights: Floats
    """Their shares of the surrogate's posterior."""
    depths: Floats
    """The χ² of each above the best: the most by which it can be too high."""
    expected: Floats
    """The rms error in χ² of each."""
    errors: Floats
    """In χ², under random theory codes that fit the calls: (n, members)."""

    def shifts(self, influence: Floats, factor: float = 1.0) -> Floats:
        """Of the moves with `influence` (n, 4, k), if the errors are larger by `factor`: (4, k)."""
        weights = self.weights[:, None] * self._gains(factor * self.errors)
        changes = weights / weights.sum(axis=0) - self.weights[:, None]
        # Hidden mass moves an interval under a few of the codes only, and then by much.
        return np.quantile(np.abs(np.tensordot(changes, influence, (0, 0))), 1 - RISK, axis=0)

    def misplaced(self, errors: Floats) -> Floats:
        """Each draw's part in the mean square change of the density by `errors` in χ²: (n,)."""
        return self.weights * (self._gains(errors[:, None])[:, 0] - 1) ** 2

    def _gains(self, errors: Floats) -> Floats:
        return np.exp(np.clip(errors, -100, self.depths[:, None]) / 2)
