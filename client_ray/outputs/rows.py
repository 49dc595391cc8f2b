"""The likelihood's values on modelled outputs, kept for as long as newer models agree with them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.outputs.model import OutputModel
from client_ray.outputs.process import Process
from client_ray.runs.table import EvaluationTable
from client_ray.truth.evaluators import Evaluators
from client_ray.truth.penalties import with_walls


@dataclass(frozen=True)
class _Batch:
    """Rows, and as much of their model as tells whether they still hold."""

    calls: Integers
    process: Process
    rows: EvaluationTable


class ReplayedRows:
    def __init__(self, evaluators: Evaluators, empty: EvaluationTable) -> None:
        self._evaluators, self._empty = evaluators, empty
        self._batches: list[_Batch] = []

    def __len__(self) -> int:
        return sum(len(batch.rows) for batch in self._batches)

    def add(self, model: OutputModel, points: Floats) -> EvaluationTable:
        rows = model.replay(points, self._evaluators)
        self._batches.append(_Batch(model.calls, model.process, rows))
        return rows

    def table(self) -> EvaluationTable:
        rows = self._empty.joined(*(batch.rows for batch in self._batches))
        return with_walls(replace(rows, call=np.arange(len(rows))))

    def drop_stale(self, model: OutputModel, allowed: Callable[[EvaluationTable], Floats]) -> None:
        """Those whose χ² would change under `model` by more than is `allowed` at them."""
        kept = []
        for batch in self._batches:
            change = model.change_since(batch.calls, batch.process, batch.rows.points)
            fresh = change <= allowed(batch.rows)
            kept += [replace(batch, rows=batch.rows[fresh])] if fresh.any() else []
        self._batches = kept
