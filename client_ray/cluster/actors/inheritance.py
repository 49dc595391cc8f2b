"""The calls that a run starts with, its own or another run's: are they still this likelihood's?"""

from client_ray.cluster.actors.pool import EvaluatorPool
from client_ray.cluster.messages import Order
from client_ray.errors import InputError
from client_ray.hosts.repetition import StoredCall
from client_ray.runs.folder import RunFolder
from client_ray.runs.stored_calls import calls_to_repeat
from client_ray.space.parameters import Space
from client_ray.truth.reuse import rows_to_take


class Inheritance:
    def __init__(self, order: Order) -> None:
        self._order = order
        self._notes: tuple[str, ...] = ()
        self._awaits_reuse = order.reuse is not None

    def confirm(self, folder: RunFolder | None, space: Space, pool: EvaluatorPool) -> None:
        """Make a stored call again, of the `folder` that is resumed and of a run that is reused."""
        order = self._order
        if folder is not None:
            stored = calls_to_repeat(space, folder.evaluations.table(), folder.evaluations.outputs)
            if difference := self._repeat(stored, pool):
                raise InputError(
                    f"The likelihood is not the one that this run was made with:\n  {difference}\n"
                    "The cause is in code or data that the input loads. Undo that, choose another "
                    "folder with -o, or begin anew with --force."
                )
        if order.reuse:
            earlier = RunFolder(order.reuse)
            rows = rows_to_take(earlier, order.spec, space, pool)
            stored = calls_to_repeat(space, rows, earlier.evaluations.outputs)
            if difference := self._repeat(stored, pool):
                raise InputError(
                    f"The calls of {order.settings.reuse} cannot be reused, since the code now "
                    f"gives other values:\n  {difference}"
                )

    def notes(self, folder: RunFolder | None) -> tuple[str, ...]:
        """What was confirmed and, once it is in `folder`, what was reused."""
        if self._awaits_reuse and folder is not None:
            table = folder.evaluations.table()
            if len(taken := table[table.purpose == "reused"]):
                calls = int(taken.leads.sum())
                what = f"{calls:,} call{'s' * (calls != 1)}"
                if not taken.ran_theory.any():
                    what = f"the theory code's outputs in {what}"
                self._notes += (f"Reused {what} of {self._order.settings.reuse}.",)
                self._awaits_reuse = False
        return self._notes

    def _repeat(self, stored: list[StoredCall], pool: EvaluatorPool) -> str | None:
        if not stored:
            return None
        finding = pool.repeat(stored)
        if finding.difference is None:
            self._notes += (
                "A stored call was made again, and agrees."
                if finding.calls == 1
                else f"Stored calls agree with {finding.calls} new ones, within the code's noise.",
            )
        return finding.difference
