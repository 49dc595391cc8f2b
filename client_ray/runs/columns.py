"""The columns of `evaluations/`, and the way between them and an EvaluationTable."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from client_ray.arrays import Floats
from client_ray.hosts.problem import Evaluation
from client_ray.runs.table import EvaluationTable, Request
from client_ray.space.parameters import Space

Row = list[Any]
"""Values in the order of the schema: parameters, learned derived parameters, bookkeeping."""

_BOOKKEEPING = {
    "log_likelihood": pa.float64(),
    "status": pa.string(),
    "reason": pa.string(),
    "call": pa.int64(),
    "row": pa.int64(),
    "purpose": pa.string(),
    "iteration": pa.int64(),
    "ran_theory": pa.bool_(),
    "seconds": pa.float64(),
}
_FIXED_NAMES = ("log_likelihood", "status")


def schema_for(space: Space) -> pa.Schema:
    """Of two columns with one name, the user's keeps it, unless it is one of the fixed names."""
    taken = set(_FIXED_NAMES)

    def claim(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    fields = [(claim(name), pa.float64()) for name in space.names + space.learned_names]
    for name, kind in _BOOKKEEPING.items():
        fields.append((name if name in _FIXED_NAMES else claim(name), kind))
    return pa.schema(fields)


def row_of(learned_names: list[str], request: Request, index: int, outcome: Evaluation) -> Row:
    return [
        *np.asarray(request.points[index], dtype=float).tolist(),
        *(float(outcome.derived.get(name, np.nan)) for name in learned_names),
        float(outcome.log_likelihood),
        outcome.status,
        outcome.reason.encode(errors="replace").decode(),
        int(request.call),
        int(index),
        request.purpose,
        int(request.iteration),
        bool(outcome.ran_theory),
        float(outcome.seconds),
    ]


def rows_of(table: EvaluationTable) -> Iterator[Row]:
    position = np.arange(len(table))
    row = position - np.maximum.accumulate(np.where(table.first, position, 0))
    bookkeeping = [row if name == "row" else getattr(table, name) for name in _BOOKKEEPING]
    columns = [*table.points.T, *table.derived.T, *bookkeeping]
    return map(list, zip(*(column.tolist() for column in columns), strict=True))


def to_arrow(rows: Iterable[Row], schema: pa.Schema) -> pa.Table:
    columns = list(zip(*rows, strict=True))
    return pa.table(columns, schema=schema) if columns else schema.empty_table()


def to_table(stored: pa.Table, dimension: int) -> EvaluationTable:
    """The rows of `stored`, sorted by call and then by row."""
    columns = [column.to_numpy() for column in stored.columns]
    count = len(columns) - len(_BOOKKEEPING)
    named = dict(zip(_BOOKKEEPING, columns[count:], strict=True))
    order = np.lexsort((named.pop("row"), named["call"]))
    values: Floats = np.column_stack(columns[:count])
    for name in ("status", "purpose"):
        named[name] = named[name].astype(str)
    table = EvaluationTable(points=values[:, :dimension], derived=values[:, dimension:], **named)
    return table[order]
