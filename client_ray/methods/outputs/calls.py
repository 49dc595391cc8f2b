"""The calls whose outputs can be learned: those on which the likelihood plays back."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.playback import NO_THEORY, obstacle
from client_ray.hosts.problem import Evaluation, Outputs
from client_ray.methods.outputs.borrowing import Borrowing, Lenders
from client_ray.methods.start import PROOF_CALLS
from client_ray.network.loss import loss_floor
from client_ray.network.rows import distances
from client_ray.runs.budget import Truth
from client_ray.runs.folder import RunFolder
from client_ray.runs.replayer import Stored
from client_ray.runs.reuse import with_outputs
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings

Trial = tuple[Evaluation, Evaluation | None]
# In floors of the loss. A call further out that does not play back is merely left out.
_RELEVANT = 3


def modelled_calls(folder: RunFolder, table: EvaluationTable) -> tuple[EvaluationTable, Floats]:
    """One row for each call that has outputs, and its offsets in the parameters that are fixed."""
    table = with_outputs(folder, table)
    if (outside := folder.evaluations.outputs.outside()) is None:
        return table, np.zeros((len(table), 0))
    unknown = [Evaluation(np.nan)] * len(outside.calls)
    more = EvaluationTable.of_replays(outside.points, unknown, folder.space.learned_names)
    offsets = np.vstack([np.zeros((len(table), len(outside.names))), outside.offsets])
    table = table.joined(replace(more, call=outside.calls))
    return table[order := np.argsort(table.call)], offsets[order]


class RecordedCalls:
    """Every call is replayed on its own outputs, since playback may fail only at some points."""

    def __init__(self, truth: Truth, settings: Settings, lenders: Lenders) -> None:
        self.borrowing = Borrowing(truth, lenders, settings.reuse)
        self._truth, self._store = truth, truth.folder.evaluations.outputs
        self._reach = _RELEVANT * loss_floor(truth.space.dimension, settings.kappa)
        self._outputs: dict[int, Outputs] = {}
        self._trials: dict[int, list[Trial]] = {}
        self._faults: dict[int, str | None] = {}

    def obstacle(self, weigh_cost: bool) -> str | None:
        """Why the outputs cannot be learned, as a clause; None if they can."""
        table = self._truth.training_table()
        own = table[table.ok & (table.purpose != "reused")]
        calls = np.unique(own.call).tolist()
        stored = self._store.calls().intersection(table.call.tolist())
        if not stored.issuperset(calls[:PROOF_CALLS]):
            return self._lacking("the first calls have no outputs")
        self._load(stored)
        self._replay(own[~np.isin(own.call, list(self._trials))])

        first = [trial for call in calls[:PROOF_CALLS] for trial in self._trials[call]]
        for call in set(calls) - self._faults.keys():
            trials = first[:1] + self._trials[call]
            self._faults[call] = obstacle(trials, weigh_cost=False, most_missing=np.inf)
        near = own.call[distances(self._truth.space, own) <= self._reach].tolist()
        relevant = [
            trial for call in sorted({*calls[:PROOF_CALLS], *near}) for trial in self._trials[call]
        ]
        return obstacle(first, weigh_cost=weigh_cost) or obstacle(relevant, weigh_cost=False)

    def usable(self) -> tuple[EvaluationTable, Floats, list[Outputs]]:
        """`modelled_calls`, less those that do not play back; and their outputs."""
        table = self._truth.training_table()
        faulty = [call for call, fault in self._faults.items() if fault]
        calls, offsets = modelled_calls(self._truth.folder, table[~np.isin(table.call, faulty)])
        self._load(set(calls.call.tolist()))
        return calls, offsets, [self._outputs[call] for call in calls.call.tolist()]

    def checks(self) -> dict[int, str]:
        """The purpose of each call that was a draw of a check, in this run or in a lender."""
        table = self._truth.table()
        purposes = dict(zip(table.call.tolist(), table.purpose.tolist(), strict=True))
        purposes |= self.borrowing.purposes
        return {call: purpose for call, purpose in purposes.items() if purpose in ("check", "tail")}

    def _load(self, calls: set[int]) -> None:
        self._outputs |= {call: self._store.read(call) for call in calls - self._outputs.keys()}

    def _replay(self, rows: EvaluationTable) -> None:
        recorded = np.isin(rows.call, list(self._outputs))
        calls, codes = np.unique(rows.call[recorded], return_inverse=True)
        decode = Stored([self._outputs[call] for call in calls.tolist()])
        replays = iter(
            self._truth.evaluators.replay(rows.points[recorded], codes[:, None] * 1.0, decode)
        )
        names = self._truth.space.learned_names
        for row, (call, is_first) in enumerate(zip(rows.call.tolist(), rows.first, strict=True)):
            true = rows.evaluation(row, names)
            # After a call with the same slow parameters, the host takes the outputs from its cache.
            ran_theory = bool(is_first and (recorded[row] or rows.ran_theory[row]))
            true = replace(true, ran_theory=ran_theory, outputs=self._outputs.get(call))
            if not recorded[row]:
                true = replace(true, unrecorded=self._lacking("a call has no outputs"))
            self._trials.setdefault(call, []).append(
                (true, next(replays) if recorded[row] else None)
            )

    def _lacking(self, clause: str) -> str:
        return self._store.unrecorded or (clause if self._truth.space.theory_keys else NO_THEORY)
