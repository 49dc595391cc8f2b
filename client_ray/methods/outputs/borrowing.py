"""Takes the outputs that other runs of the same theory code have paid for, as they come."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.hosts.ingredients import ingredients
from client_ray.hosts.playback import difference
from client_ray.hosts.sameness import theory_differences
from client_ray.runs.approach import without_approach
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.runs.folder import RunFolder
from client_ray.runs.outputs import Outside
from client_ray.runs.replayer import Stored
from client_ray.runs.reuse import fixed_here, replayed, values_of, with_outputs
from client_ray.runs.table import EvaluationTable

Lenders = Callable[[], Sequence[Path]]
"""The folders of runs whose stored calls are known to be those of the code as it is now."""
# Calls that are tried before all of a lender's are read.
_TRIED = 3


class Borrowing:
    def __init__(self, truth: Truth, lenders: Lenders, reuse: str | None) -> None:
        self.purposes: dict[int, str] = {}
        """What each borrowed call was made for."""
        self._truth, self._lenders, self._space = truth, lenders, truth.space
        self._store, self._reuse = truth.folder.evaluations.outputs, [Path(reuse)] if reuse else []
        self._folders: dict[Path, RunFolder | None] = {}
        self._seen: dict[Path, list[int]] = {}
        # The run that is reused was compared before this one began.
        self._trusted = set(self._reuse)

    def take(self) -> Plan[None]:
        for path in [*self._reuse, *self._lenders()]:
            if path not in self._folders:
                self._folders[path], self._seen[path] = self._related(RunFolder(path)), []
            if (lender := self._folders[path]) is None:
                continue
            table = with_outputs(lender, without_approach(lender.space, lender.evaluations.table()))
            table = table[(table.purpose != "reused") & ~np.isin(table.call, self._seen[path])]
            if len(table) == 0 or not self._replayed(table[:_TRIED], lender).ok.any():
                self._seen[path] += table.call[:_TRIED].tolist()
            elif fixed_here(self._space, lender.space):
                self._seen[path] += table.call.tolist()
                self._take_outside(table, lender)
            elif path in self._trusted or (yield from self._agrees(table, lender)):
                self._seen[path] += table.call.tolist()
                self._trusted.add(path)
                self._take_inside(table, lender)
            else:
                self._folders[path] = None

    def _related(self, lender: RunFolder) -> RunFolder | None:
        ours = self._truth.folder.spec
        if ours is None or lender.spec is None:
            return None
        return None if theory_differences(lender.spec, lender.space, ours, self._space) else lender

    def _agrees(self, table: EvaluationTable, lender: RunFolder) -> Plan[bool]:
        """Other data may set the theory code's precision anew, so one call is made by both."""
        space, ours = self._space, self._truth.folder
        if ingredients(lender.spec, lender.space).data == ingredients(ours.spec, space).data:
            return True
        own = self._truth.table()
        own = own[own.ok & own.first & (own.purpose != "reused")]
        points = values_of(space.names, lender.space, table.points, space.centre)
        if (common := self._matches(points, own.points)).max() >= 0:
            row = int(np.argmax(common >= 0))
            true = own[common[[row]]]
        else:
            rows = self._replayed(table, lender)
            row = int(
                np.argmax(
                    np.nan_to_num(rows.log_likelihood, nan=-np.inf) + space.log_prior(rows.points)
                )
            )
            true = yield Batch.of("start", rows.points[[row]])
        if not true.ok.any():
            return False
        outputs = Stored([lender.evaluations.outputs.read(table.call[row])])
        again = self._truth.evaluators.replay(true.points[:1], np.zeros((1, 1)), outputs)[0]
        return difference(true.evaluation(0, space.learned_names), again) is None

    def _take_inside(self, table: EvaluationTable, lender: RunFolder) -> None:
        known = self._truth.table()
        rows = self._replayed(table, lender)
        found = self._matches(rows.points, known.points)
        is_new, calls = rows.ok & (found < 0), np.where(found >= 0, known.call[found], 0)
        calls[is_new] = self._copy(table.call[is_new], lender)
        self._truth.folder.evaluations.extend(replace(rows, call=calls)[is_new])
        borrowed = calls < 0
        self.purposes |= zip(
            calls[borrowed].tolist(), table.purpose[borrowed].tolist(), strict=True
        )

    def _take_outside(self, table: EvaluationTable, lender: RunFolder) -> None:
        """Only in the parameters of the first such lender, since each costs the process calls."""
        known, needed = self._store.outside(), fixed_here(self._space, lender.space)
        names = needed if known is None else known.names.tolist()
        if not set(needed) <= set(names):
            return
        usual = np.array([self._space.constants[name] for name in names])
        offsets = values_of(names, lender.space, table.points, usual) - usual
        rows = self._replayed(table, lender)
        is_new = rows.ok & (self._matches(rows.points, known.points) < 0 if known else True)
        # Without a spread, the process could not standardise them.
        if is_new.any() and (known or offsets[is_new].any(axis=0).all()):
            calls = self._copy(table.call[is_new], lender)
            self._store.add_outside(
                Outside(np.array(names), calls, rows.points[is_new], offsets[is_new])
            )

    def _copy(self, calls: Integers, lender: RunFolder) -> Integers:
        """Their outputs, under numbers below all that are in use."""
        lowest = min(0, *self._store.calls(), *self._truth.table().call[:1])
        numbers = lowest - len(calls) + np.arange(len(calls))
        for call, number in zip(calls.tolist(), numbers.tolist(), strict=True):
            self._store.write(number, lender.evaluations.outputs.read(call))
        return numbers

    def _replayed(self, table: EvaluationTable, lender: RunFolder) -> EvaluationTable:
        return replayed(self._space, table, lender, self._truth.evaluators)

    def _matches(self, points: Floats, known: Floats) -> Integers:
        """For each of `points`, a row of `known` with the same slow parameters, or -1."""
        slow = ~self._space.fast
        rows = {point[slow].tobytes(): row for row, point in enumerate(known)}
        return np.array([rows.get(point[slow].tobytes(), -1) for point in points], int)
