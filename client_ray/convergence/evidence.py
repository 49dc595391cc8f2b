"""The true calls that test a surrogate, and what is known of its error without them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats
from client_ray.base import Iteration, LogLikelihood
from client_ray.convergence import criteria
from client_ray.convergence.comparison import density_change
from client_ray.runs.table import EvaluationTable
from client_ray.surrogates.emulator import Emulator

# Posterior draws over which means are taken: of a network, and of a cheap truth.
_DRAWS, _REPLAYED_DRAWS = 4096, 1024


@dataclass(frozen=True)
class Tested:
    """An iteration's surrogate and cheap truth, and the calls that neither had seen."""

    surrogate: Emulator
    cheap_truth: LogLikelihood | None
    calls: list[int]

    @classmethod
    def of(cls, this: Iteration) -> Self:
        return cls(this.surrogate, this.learner.cheap_truth, this.calls)


class Evidence:
    """The draws that tested this surrogate, and those that tested a nearly equal, earlier one.

    Calls are few, so they are left to measure only what nothing else can: the error of their
    *baseline*, which is the cheap truth if there is one and the surrogate otherwise. How each
    baseline differs from this surrogate is measured at many draws, for no call (a control variate).
    """

    def __init__(self, this: Iteration, earlier: list[Tested]) -> None:
        self._this, self._draws = this, this.samples.draws[:_DRAWS]
        self._ours = this.predict(self._draws)[0]
        same = criteria.SAME_SURROGATE * criteria.rms_limit(this.noise, this.settings)
        self._tested = [Tested.of(this)]
        for tested in earlier:
            difference = self._network(tested, self._draws) - self._ours
            if np.sqrt(np.mean((2 * difference) ** 2)) <= same:
                self._tested.append(tested)

    def rows(self) -> EvaluationTable:
        table = self._this.truth.results([call for one in self._tested for call in one.calls])
        return table[table.ok & np.isin(table.purpose, ("check", "tail"))]

    def predicted(self, table: EvaluationTable, by_baseline: bool) -> Floats:
        """The log-likelihood at each row, as it was expected before that row was known."""
        predict = self._baseline if by_baseline else self._network
        values = np.empty(len(table.call))
        for tested in self._tested:
            if (rows := np.isin(table.call, tested.calls)).any():
                values[rows] = predict(tested, table.points[rows])
        return values

    def known_moves(self, table: EvaluationTable, weights: Floats, influence: Floats) -> Floats:
        """From this surrogate to the baselines of the rows. `influence` is at the first draws."""
        moves = np.zeros(influence.shape[1:])
        for tested in self._tested:
            if share := weights[np.isin(table.call, tested.calls)].sum():
                draws = self._draws[: _REPLAYED_DRAWS if tested.cheap_truth else _DRAWS]
                errors = 2 * (self._baseline(tested, draws) - self._ours[: len(draws)])
                change = density_change(errors, np.full(len(draws), 1 / len(draws)))
                moves += share * np.tensordot(change, influence[: len(draws)], 1) / len(draws)
        return moves

    def _network(self, tested: Tested, points: Floats) -> Floats:
        return self._this.trainer.predict(tested.surrogate.fit, points)[0]

    def _baseline(self, tested: Tested, points: Floats) -> Floats:
        values = self._network(tested, points)
        if tested.cheap_truth is None:
            return values
        # Where it fails, the edge's part of the error and `unexplained_failures` take over.
        replayed = tested.cheap_truth(points)
        return np.where(np.isfinite(replayed), replayed, values)
