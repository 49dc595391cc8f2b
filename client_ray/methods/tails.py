"""Posterior draws from beyond the ends of each parameter's 95% interval, and their weights."""

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.metrics import TAILS, credible_interval


class Tails:
    """The two tails of each of `columns`, in the posterior `draws` (n, d)."""

    def __init__(self, draws: Floats, columns: Mask) -> None:
        self.count, self._columns = 2 * int(columns.sum()), columns
        self._lower, self._upper = credible_interval(draws[:, columns], 95)

    def pick(self, draws: Floats, each: int, rng: np.random.Generator, first: int = 0) -> Integers:
        """`each` of `draws` for every tail, none twice. The `first` few go before the others."""
        rows: list[int] = []
        for inside in self._holding(draws).T:
            inside[rows] = False
            found = rng.permutation(np.flatnonzero(inside))
            rows += found[np.argsort(found >= first, kind="stable")][:each].tolist()
        return np.array(rows, int)

    def weights(self, table: EvaluationTable) -> Floats:
        """Of rows that are plain draws or were picked here, so that together they are unbiased.

        With n₀ plain calls and n₁ in each tail, a call that lies in t tails has a weight
        ∝ 1 / (n₀ + n₁ t / 2.5%), which its rows share (Veach and Guibas 1995).
        """
        picked = np.sum(table.first & (table.purpose == "tail"))
        in_tails = self._holding(table.points).sum(axis=1)
        density = table.first.sum() - picked + picked / self.count * in_tails / TAILS[95]
        _, call, rows = np.unique(table.call, return_inverse=True, return_counts=True)
        weights = 1 / (np.maximum(density, 1) * rows[call])
        return weights / weights.sum()

    def _holding(self, points: Floats) -> Mask:
        values = points[:, self._columns]
        return np.hstack([values <= self._lower, values >= self._upper])
