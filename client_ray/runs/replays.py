"""The likelihood's values on modelled outputs: one `.npz` file a batch, whole or absent.

A row is kept with the weights of the calls whose outputs were mixed for it. So it is a fact about
the likelihood alone, which stays true when the model of the outputs changes.
"""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.runs.files import read_arrays, write_arrays
from client_ray.runs.table import EvaluationTable

_COLUMNS = [column.name for column in fields(EvaluationTable)]


class ReplayStore:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._batches = [read_arrays(file) for file in sorted(path.glob("batch-*.npz"))]

    def add(self, rows: EvaluationTable, weights: Floats, calls: Integers, signature: int) -> None:
        """`weights` (m, n) are those of `calls` (n,), in a Mixer with that `signature`."""
        batch = {name: getattr(rows, name) for name in _COLUMNS} | {
            "reason": np.where(rows.ok, "", rows.reason).astype("U200"),
            "weights": weights.astype(np.float32),
            "calls": calls,
            "signature": np.array(signature),
        }
        batch["reason"] = np.array(batch["reason"].tolist(), str)
        write_arrays(self._path / f"batch-{len(self._batches):05d}.npz", batch)
        self._batches.append(batch)

    def note_scores(self, calls: Integers, values: Floats, signature: int) -> None:
        """Keep the arguments of `read`, for `latest`."""
        arrays = {"calls": calls, "values": values, "signature": np.array(signature)}
        write_arrays(self._path / "scores.npz", arrays)

    def latest(self) -> tuple[EvaluationTable, Floats] | None:
        """What the last network was fitted to: the rows, and their scores."""
        if not (file := self._path / "scores.npz").exists():
            return None
        noted = read_arrays(file)
        return self.read(noted["calls"], noted["values"], int(noted["signature"]))

    def read(
        self, calls: Integers, values: Floats, signature: int
    ) -> tuple[EvaluationTable, Floats] | None:
        """The rows that were mixed from `calls` (n,), and the same mix of `values` (n, k)."""
        tables, mixed = [], []
        for batch in self._batches:
            if batch["signature"] == signature and np.isin(batch["calls"], calls).all():
                tables.append(EvaluationTable(*(batch[name] for name in _COLUMNS)))
                mixed.append(batch["weights"] @ values[np.searchsorted(calls, batch["calls"])])
        if not tables:
            return None
        table = tables[0].joined(*tables[1:])
        table = replace(table, call=np.arange(len(table)), reason=table.reason.astype(object))
        return table, np.concatenate(mixed)
