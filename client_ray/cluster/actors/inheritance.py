"""The calls that a run starts with, its own or another run's: are they still this likelihood's?"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from client_ray.cluster.actors.pool import EvaluatorPool
from client_ray.errors import InputError, listed
from client_ray.hosts.playback import difference
from client_ray.hosts.sameness import theory_differences
from client_ray.hosts.spec import ProblemSpec
from client_ray.runs.folder import RunFolder
from client_ray.runs.replayer import Stored
from client_ray.runs.reuse import rows_to_take, with_outputs
from client_ray.runs.stored_calls import calls_to_repeat
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

_NO_FILE = "no known file has changed: look at packages, tables, programs and the environment"
# If replays miss by more than this share of what playback may, a true call decides.
_REPLAYS, _STRICTNESS = 8, 0.1


class Inheritance:
    def __init__(
        self, reuse: Path | None, reuse_name: str | None, repeated: Sequence[Path]
    ) -> None:
        """`reuse` is where this node has the run that the user knows as `reuse_name`.

        In the folders `repeated`, a stored call has just been made again.
        """
        self._reuse, self._reuse_name, self._repeated = reuse, reuse_name, repeated
        self._notes: tuple[str, ...] = ()
        self._awaits_reuse = reuse is not None

    def confirm(
        self, folder: RunFolder | None, spec: ProblemSpec, space: Space, pool: EvaluatorPool
    ) -> None:
        """Make a stored call again, of the `folder` that is resumed and of a run that is reused."""
        if folder is not None and not self._holds_on_replay(folder, spec, pool):
            rows = folder.evaluations.table()
            if differences := self._differences(folder, rows, spec, space, pool):
                raise InputError(
                    "The likelihood is not the one that this run was made with:"
                    f"{listed(differences)}\n"
                    "Undo that, choose another folder with -o, or begin anew with --force."
                )
        if self._reuse is not None:
            earlier = RunFolder(self._reuse)
            rows = rows_to_take(earlier, spec, space, pool)
            if differences := self._differences(earlier, rows, spec, space, pool):
                raise InputError(
                    f"The calls of {self._reuse_name} cannot be reused, since the code now gives "
                    f"other values:{listed(differences)}"
                )

    def notes(self, folder: RunFolder | None) -> tuple[str, ...]:
        """What was confirmed and, once it is in `folder`, what was reused."""
        if self._awaits_reuse and folder is not None:
            table, outside = folder.evaluations.table(), folder.evaluations.outputs.outside()
            taken = table[table.purpose == "reused"]
            if calls := int(taken.first.sum()) + (len(outside.calls) if outside else 0):
                what = f"{calls:,} call{'s' * (calls != 1)}"
                if not taken.ran_theory.any():
                    what = f"the theory code's outputs in {what}"
                self._notes += (f"Reused {what} of {self._reuse_name}.",)
                self._awaits_reuse = False
        return self._notes

    def _holds_on_replay(self, folder: RunFolder, spec: ProblemSpec, pool: EvaluatorPool) -> bool:
        """Where another job has tested the same theory code, replays can test the likelihood."""
        space, table = folder.space, folder.evaluations.table()
        table = with_outputs(folder, table[table.purpose != "reused"])[-_REPLAYS:]
        is_tested = any(
            other.spec and not theory_differences(other.spec, other.space, spec, space)
            for other in map(RunFolder, self._repeated)
        )
        if not (is_tested and len(table) and folder.spec) or folder.spec.changed_files(spec):
            return False
        outputs = Stored([folder.evaluations.outputs.read(call) for call in table.call])
        replays = pool.replay(table.points, np.arange(len(table))[:, None] * 1.0, outputs)
        return not any(
            difference(table.evaluation(row, space.learned_names), again, _STRICTNESS)
            for row, again in enumerate(replays)
        )

    def _differences(
        self,
        source: RunFolder,
        rows: EvaluationTable,
        spec: ProblemSpec,
        space: Space,
        pool: EvaluatorPool,
    ) -> list[str]:
        """A value that `rows` no longer have, and the likely causes; empty if they still hold."""
        if not rows.ok.any():
            return []
        changed, calls = source.spec.changed_files(spec) if source.spec else [], 0
        for outermost in (False, True) if changed else (False,):
            stored = calls_to_repeat(space, rows, source.evaluations.outputs, outermost)
            finding = pool.repeat(stored, each=outermost)
            calls += finding.calls
            if finding.difference is not None:
                causes = [f"the content of {name}" for name in changed]
                return [finding.difference, *(causes or [_NO_FILE])]
        if calls == 1:
            self._notes += ("A stored call was made again, and agrees.",)
        else:
            despite = f", despite the change to {', '.join(changed)}" if changed else ""
            self._notes += (f"Stored calls agree with {calls} that were made again{despite}.",)
        return []
