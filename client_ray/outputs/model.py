"""The real likelihood on modelled outputs, and how far that may be from the truth."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.outputs.process import Process, fit_process
from client_ray.outputs.response import responses
from client_ray.runs.outputs import OutputStore
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space
from client_ray.truth.evaluators import Evaluators
from client_ray.truth.mixer import Mixer

# Posterior points at which the likelihood's response to the outputs is measured.
_VANTAGES = 5
# In χ². No theory code is smoother than this, and it keeps the process well conditioned.
_LEAST_NOISE = 0.003
_MOST_LEFT_OUT = 60


@dataclass(frozen=True)
class OutputModel:
    """The process is fitted to what the likelihood feels of the outputs, not to all alike.

    With y the outputs and g = ∂χ²/∂y at a posterior point, its targets are g·y. Wiggles that the
    data do not resolve then cost no calls, and the process's variance is that of χ².
    """

    space: Space
    calls: Integers
    mixer: Mixer
    process: Process
    felt: Floats
    """g·y, of shape (calls, vantages)."""
    calibration: float = 1.0
    """Real errors at calls that were left out, over those that the process expects."""

    @classmethod
    def fit(
        cls,
        space: Space,
        table: EvaluationTable,
        store: OutputStore,
        box: Floats,
        floor: float,
        evaluators: Evaluators,
    ) -> Self:
        """`table` has one row for each call with outputs. The posterior ends at Δχ² = `floor`.

        Of the ways to measure g, that one is taken which best predicts calls that are left out.
        """
        slow, mixer = ~space.fast, Mixer.of([store.read(call) for call in table.call])
        log_posterior = np.nan_to_num(
            table.log_likelihood + space.log_prior(table.points), nan=-np.inf
        )
        ranked = np.argsort(-log_posterior)
        near = np.sum(2 * (log_posterior.max() - log_posterior) <= floor)
        vantages = _spread(ranked[: max(near, _VANTAGES)], _VANTAGES)
        processes = (
            (fit_process(table.points[:, slow], box[:, slow], felt, _LEAST_NOISE), felt)
            for felt in responses(table.points, vantages, mixer, evaluators)
        )
        models = (cls(space, table.call, mixer, *fitted) for fitted in processes)
        if near <= _VANTAGES:
            return next(models)
        left_out = _spread(ranked[: max(near, len(ranked) // 2)], _MOST_LEFT_OUT)
        tried = [model._cross_validated(table, left_out, evaluators) for model in models]
        return min(tried, key=lambda pair: pair[1])[0]

    def _cross_validated(
        self, table: EvaluationTable, left_out: Integers, evaluators: Evaluators
    ) -> tuple[Self, float]:
        """The calibrated model, and its mean error in χ² at the rows `left_out`."""
        weights, variances = (array[left_out] for array in self.process.leave_one_out())
        replays = evaluators.replay(table.points[left_out], weights, self.mixer)
        predicted = np.array([replay.log_likelihood for replay in replays])
        errors = 2 * np.abs(predicted - table.log_likelihood[left_out])
        if np.isnan(errors).all():
            return self, np.inf
        calibration = float(np.sqrt(np.nanmean(errors**2 / variances)))
        return replace(self, calibration=calibration), float(np.nanmean(errors))

    @property
    def slow(self) -> Mask:
        return ~self.space.fast

    def replay(self, points: Floats, evaluators: Evaluators) -> EvaluationTable:
        replays = evaluators.replay(points, self.process.weights(points[:, self.slow]), self.mixer)
        return EvaluationTable.of_replays(points, replays, self.space.learned_names)

    def doubt(self, points: Floats) -> Floats:
        """The rms error in χ² that more calls would remove: (n, d) -> (n,)."""
        return self.calibration * np.sqrt(self.process.variance(points[:, self.slow]))

    @property
    def noise(self) -> float:
        """The theory code's own scatter, in χ²."""
        return self.calibration * float(np.sqrt(self.process.noise))

    def change_since(self, calls: Integers, process: Process, points: Floats) -> Floats:
        """By about how much χ² at `points` (n, d) differs from that of an earlier model: (n,)."""
        if not np.isin(calls, self.calls).all():
            return np.full(len(points), np.inf)
        felt, slow = self.felt[np.searchsorted(self.calls, calls)], points[:, self.slow]
        earlier = felt.mean(axis=0) + process.weights(slow) @ (felt - felt.mean(axis=0))
        return np.sqrt(np.mean((self.process.weights(slow) @ self.felt - earlier) ** 2, axis=1))


def _spread(rows: Integers, count: int) -> Integers:
    """At most `count` of `rows`, evenly spaced."""
    return rows[np.unique(((np.arange(count) + 0.5) * len(rows) / count).astype(int))]
