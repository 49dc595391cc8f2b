"""A network beside the model of the outputs, which costs no true call."""

from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.base import AnyTrainer
from client_ray.runs.table import EvaluationTable
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.loss import BULK, capped_rms, excess_chi2, relaxed_tolerance


@dataclass(frozen=True)
class Trial:
    surrogate: Emulator
    trainer: AnyTrainer
    draws: EvaluationTable
    """Replays at draws of the surrogate's posterior, which it was not trained on."""

    def error(self, aim: float) -> float:
        """The rms error in χ² at the draws, of which a failed one counts as a gross miss."""
        predicted = self.trainer.run(Emulator.log_likelihood, self.surrogate, self.draws.points)
        return capped_rms(2 * np.abs(predicted - self.draws.log_likelihood), aim)

    def excess(self, rows: EvaluationTable) -> Floats:
        """The verdict's measure of a stored point, at `rows`."""
        if not self.draws.ok.any() or len(rows) == 0:
            return np.zeros(len(rows))
        bulk = float(np.quantile(self._heights(self.draws)[self.draws.ok], 1 - BULK))
        predicted = self.trainer.predict(self.surrogate.fit, rows.points)[0]
        predicted = predicted + self.surrogate.log_prior(rows.points)
        return excess_chi2(np.where(rows.ok, self._heights(rows), -np.inf), predicted, bulk)

    def tolerance(self, aim: float, floor: float, rows: EvaluationTable) -> Floats:
        """The error allowed at `rows`, if it is `aim` at the best of the draws."""
        below = np.fmax.reduce(self._heights(self.draws)) - self._heights(rows)
        return aim * relaxed_tolerance(np.nan_to_num(2 * below).clip(max=1e30), floor)

    def _heights(self, rows: EvaluationTable) -> Floats:
        return rows.log_likelihood + self.surrogate.log_prior(rows.points)
