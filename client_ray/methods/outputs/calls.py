"""The calls whose outputs can be learned: those on which the likelihood plays back."""

from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.playback import NO_THEORY, obstacle
from client_ray.hosts.problem import Evaluation, Outputs
from client_ray.methods.start import PROOF_CALLS
from client_ray.network.loss import loss_floor
from client_ray.network.rows import distances
from client_ray.runs.budget import Truth
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings

Trial = tuple[Evaluation, Evaluation | None]
# In floors of the loss. A call further out that does not play back is merely left out.
_RELEVANT = 3


@dataclass(frozen=True)
class _Stored:
    """Decodes an index into the outputs of that call."""

    outputs: list[Outputs]

    def __call__(self, code: Floats) -> Outputs:
        return self.outputs[int(code[0])]


class RecordedCalls:
    """Every call is replayed on its own outputs, since playback may fail only at some points."""

    def __init__(self, truth: Truth, settings: Settings) -> None:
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
        self._outputs |= {call: self._store.read(call) for call in stored - self._outputs.keys()}
        self._replay(own[~np.isin(own.call, list(self._trials))])

        first = [trial for call in calls[:PROOF_CALLS] for trial in self._trials[call]]
        for call in set(calls) - self._faults.keys():
            self._faults[call] = obstacle(first[:1] + self._trials[call], weigh_cost=False)
        relevant = own.call[distances(self._truth.space, own) <= self._reach]
        faults = filter(None, map(self._faults.get, relevant.tolist()))
        return obstacle(first, weigh_cost=weigh_cost) or next(faults, None)

    def usable(self) -> tuple[EvaluationTable, list[Outputs]]:
        """The first row of each call that plays back or was reused, and their outputs."""
        table = self._truth.training_table()
        sound = [call for call in self._outputs if not self._faults.get(call)]
        table = table[table.ok & table.first & np.isin(table.call, sound)]
        return table, [self._outputs[call] for call in table.call.tolist()]

    def _replay(self, rows: EvaluationTable) -> None:
        recorded = np.isin(rows.call, list(self._outputs))
        calls, codes = np.unique(rows.call[recorded], return_inverse=True)
        decode = _Stored([self._outputs[call] for call in calls.tolist()])
        replays = iter(
            self._truth.evaluators.replay(rows.points[recorded], codes[:, None] * 1.0, decode)
        )
        names = self._truth.space.learned_names
        for row, (call, is_first) in enumerate(zip(rows.call.tolist(), rows.first, strict=True)):
            true = Evaluation(
                rows.log_likelihood[row],
                derived=dict(zip(names, rows.derived[row], strict=True)),
                ran_theory=bool(is_first),
                seconds=rows.seconds[row],
                outputs=self._outputs.get(call),
            )
            if not recorded[row]:
                true = replace(true, unrecorded=self._lacking("a call has no outputs"))
            self._trials.setdefault(call, []).append(
                (true, next(replays) if recorded[row] else None)
            )

    def _lacking(self, clause: str) -> str:
        return self._store.unrecorded or (clause if self._truth.space.theory_keys else NO_THEORY)
