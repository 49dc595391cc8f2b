"""The store of true evaluations: a Parquet data set with a journal in front of it.

A row is durable once it is in the journal, under its serial number. It then joins the last
Parquet part, which is replaced whole, so that no reader meets half a file or a row twice.
"""

import os
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from client_ray.errors import InputError, RunError
from client_ray.hosts.problem import Evaluation
from client_ray.runs import columns
from client_ray.runs.files import replacing
from client_ray.runs.journal import Journal
from client_ray.runs.outputs import OutputStore
from client_ray.runs.table import EvaluationTable, Request
from client_ray.space.parameters import Space

ROWS_PER_PART = 4096
_REST_PER_FLUSH = 20
"""After a flush the store rests this many times as long, which caps its share of the time."""
_LONGEST_REST = 2.0


class EvaluationStore:
    """Any number of threads and readers, but one writing process at a time."""

    def __init__(self, path: Path, space: Space) -> None:
        self.path = path
        self.outputs = OutputStore(path.with_name("outputs"))
        self._dimension = space.dimension
        self._learned_names = space.learned_names
        self._schema = columns.schema_for(space)
        # Readers of a Parquet data set skip names that start with an underscore.
        self._journal = Journal(path / "_journal.jsonl")
        self._guard = threading.RLock()
        self._parts: list[pa.Table] = []
        self._journalled: list[columns.Row] = []
        self._table: EvaluationTable | None = None
        self._files_seen: set[tuple[str, int, int]] | None = None
        self._rest_until = 0.0
        self._timer: threading.Timer | None = None

    def __len__(self) -> int:
        with self._guard:
            self._catch_up()
            return self._count()

    def table(self) -> EvaluationTable:
        """All rows, sorted by call and then by row. The arrays are shared: do not change them."""
        with self._guard:
            self._catch_up()
            if self._table is None:
                recent = columns.to_arrow(self._journalled, self._schema)
                stored = pa.concat_tables([*self._parts, recent])
                self._table = columns.to_table(stored, self._dimension)
            return self._table

    def append(self, request: Request, row_index: int, evaluation: Evaluation) -> None:
        """Store the outcome at `request.points[row_index]`. It is on disk when this returns."""
        self.append_many([(request, row_index, evaluation)])

    def append_many(self, outcomes: Iterable[tuple[Request, int, Evaluation]]) -> None:
        """`append` for each of `outcomes`, with one wait for the disk for all their rows."""
        rows = []
        for request, row_index, evaluation in outcomes:
            if row_index == 0:
                # Before the row, so that a stored call never lacks them.
                self.outputs.write(request.call, evaluation.outputs)
                self.outputs.unrecorded = evaluation.unrecorded or self.outputs.unrecorded
            rows.append(columns.row_of(self._learned_names, request, row_index, evaluation))
        self._add(rows)

    def extend(self, table: EvaluationTable) -> None:
        """Store the rows of `table` as they are."""
        self._add(list(columns.rows_of(table)))
        self.flush()

    def flush(self) -> None:
        """Move the journal's rows into the Parquet files."""
        with self._guard:
            self._catch_up()
            if self._parts and not self._journalled:
                return
            started = time.monotonic()
            while self._journalled or not self._parts:
                self._fill_last_part()
            self._journal.clear()
            self._files_seen = self._files()
            now = time.monotonic()
            self._rest_until = now + min(_REST_PER_FLUSH * (now - started), _LONGEST_REST)

    def _count(self) -> int:
        return sum(map(len, self._parts)) + len(self._journalled)

    def _add(self, rows: list[columns.Row]) -> None:
        if not rows:
            return
        if any(len(row) != len(self._schema) for row in rows):
            raise ValueError("These evaluations have other columns than the store.")
        with self._guard:
            self._catch_up()
            self._journal.append(list(enumerate(rows, start=self._count())))
            self._journalled += rows
            self._table = None
            self._files_seen = self._files()
            rest = self._rest_until - time.monotonic()
            if rest <= 0:
                self.flush()
            elif self._timer is None:
                self._timer = threading.Timer(rest, self._flush_after_rest)
                self._timer.daemon = True
                self._timer.start()

    def _flush_after_rest(self) -> None:
        # The journal keeps the rows if this fails, and the next write reports the cause.
        with self._guard, suppress(RunError):
            self._timer = None
            if self._journalled and self._files() == self._files_seen:
                self.flush()

    def _fill_last_part(self) -> None:
        full = sum(len(part) >= ROWS_PER_PART for part in self._parts)
        begun = self._parts[full:]
        room = ROWS_PER_PART - sum(map(len, begun))
        added = columns.to_arrow(self._journalled[:room], self._schema)
        part = pa.concat_tables([*begun, added]).combine_chunks()
        with replacing(self.path / f"part-{full:05d}.parquet") as file:
            pq.write_table(part, file, use_dictionary=False)
        self._parts[full:] = [part]
        del self._journalled[:room]

    def _files(self) -> set[tuple[str, int, int]]:
        while True:
            try:
                with os.scandir(self.path) as entries:
                    return {
                        (entry.name, entry.inode(), entry.stat().st_size)
                        for entry in entries
                        if not entry.name.startswith(".")
                    }
            except FileNotFoundError:
                if not self.path.exists():
                    return set()

    def _catch_up(self) -> None:
        """Read the files again if another process has changed them."""
        files = self._files()
        if files == self._files_seen:
            return
        # Journal first: a row that leaves it meanwhile is then found in a part.
        entries = self._journal.read()
        self._parts = [self._read_part(path) for path in sorted(self.path.glob("part-*.parquet"))]
        flushed = sum(map(len, self._parts))
        self._journalled = [row for serial, row in entries if serial >= flushed]
        self._table = None
        self._files_seen = files

    def _read_part(self, path: Path) -> pa.Table:
        try:
            part = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read(use_threads=False)
            return part.cast(self._schema)
        except (OSError, ValueError, pa.ArrowException) as error:
            raise InputError(f"{path} is damaged: {error}") from None
