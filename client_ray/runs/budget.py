"""Spends true evaluations: numbers the calls, keeps to the limits, and waits for results."""

import re
from collections import Counter
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple, Self, TypeVar

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.errors import RunError
from client_ray.runs.approach import without_approach
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.folder import RunFolder
from client_ray.runs.penalties import with_walls
from client_ray.runs.reuse import take_over
from client_ray.runs.table import EvaluationTable, Purpose, Request
from client_ray.settings import Settings

T = TypeVar("T")


class Batch(NamedTuple):
    calls: Sequence[tuple[Purpose, Floats]]
    """Slow calls to be made, each with its points of shape (m, d)."""
    unfinished: int = 0
    """How many calls may still be running when the work goes on."""

    @classmethod
    def of(cls, purpose: Purpose, points: Floats, unfinished: int = 0) -> Self:
        """One call for each of `points` (n, d)."""
        return cls([(purpose, point[None]) for point in points], unfinished)


Plan = Generator[Batch, EvaluationTable, T]
"""Asks for one batch after another, is sent the rows of each, and may return a result."""

# The run ends when more than this share of the latest calls failed.
_HOPELESS, _LATEST = 0.95, 60


class Truth:
    """The true likelihood. Only `spend` calls it; `folder` holds all that has returned."""

    def __init__(self, folder: RunFolder, evaluators: Evaluators, settings: Settings) -> None:
        self.folder, self.space, self.evaluators = folder, folder.space, evaluators
        self.rejected: list[int] = []
        """Calls that an acquisition rule keeps out of the training set."""
        self.penalty_level = -np.inf
        """As replays have shown it. A few true calls cannot tell a penalty from a steep slope."""
        self._settings = settings
        if settings.reuse and "reused" not in self.table().purpose:
            take_over(RunFolder(settings.reuse), folder, evaluators)
        stored = self.table()
        own = stored[stored.purpose != "reused"]
        self.first_call = self.next_call = int(stored.call.max(initial=-1)) + 1
        self.rows, self.calls = len(own), int(own.first.sum())
        first = stored[stored.first]
        self._known = dict(
            zip(map(np.ndarray.tobytes, first.points), first.call.tolist(), strict=True)
        )
        self._pending: dict[Future[None], Request] = {}
        self._finished = 0

    @property
    def limit(self) -> str | None:
        """The setting that allows no further call, if one does."""
        if self.rows >= self._settings.max_evaluations:
            return "max_evaluations"
        return "max_calls" if self.calls >= self._settings.max_calls else None

    def table(self) -> EvaluationTable:
        """All rows so far. Those beyond a wall of finite penalties count as failed."""
        return with_walls(self.folder.evaluations.table(), self.penalty_level)

    def training_table(self) -> EvaluationTable:
        """A timeout or a crash says nothing of the posterior, unless the user accepts the cut."""
        table = without_approach(self.space, self.table())
        telling = answered(table) | self._settings.accept_cut
        return table[telling & ~np.isin(table.call, self.rejected)]

    @property
    def theory_calls(self) -> int:
        table = self.table()
        return int(np.sum(table.ran_theory & (table.purpose != "reused")))

    def spend(self, plan: Plan[T], iteration: int) -> T:
        """Evaluate each batch of `plan`, as far as the limits allow, and no point twice."""
        try:
            batch = next(plan)
            while True:
                calls = self._submit(batch, iteration)
                self.wait(0 if self.limit else batch.unfinished)
                batch = plan.send(self.results(calls))
        except StopIteration as end:
            return end.value
        finally:
            plan.close()

    def _submit(self, batch: Batch, iteration: int) -> list[int]:
        """The numbers of its calls, and of those that had been made before."""
        requests, numbers = [], []
        for purpose, points in batch.calls:
            if (key := points[0].tobytes()) not in self._known:
                if self.limit:
                    break
                self._known[key], self.next_call = self.next_call, self.next_call + 1
                points = points[: self._settings.max_evaluations - self.rows]
                requests.append(Request(self._known[key], points, purpose, iteration))
                self.rows, self.calls = self.rows + len(points), self.calls + 1
            numbers.append(self._known[key])
        self._pending.update(zip(self.evaluators.submit(requests), requests, strict=True))
        return numbers

    def wait(self, leaving: int = 0) -> None:
        """Return when at most `leaving` calls are unfinished."""
        while True:
            done = [future for future in self._pending if future.done()]
            for future in done:
                future.result()
                del self._pending[future]
            self._finished += len(done)
            if self._finished >= _LATEST // 4 or len(self._pending) <= leaving:
                self._finished = 0
                self._give_up_if_hopeless()
            if len(self._pending) <= leaving:
                break
            # Only the oldest can be running, and waiting on thousands would be slow.
            oldest = list(self._pending)[: 2 * self.evaluators.size + 1]
            wait(oldest, timeout=1, return_when=FIRST_COMPLETED)
        if not self._pending:
            # A call whose first row fails drops its other rows.
            self.rows = int(np.sum(self.table().purpose != "reused"))

    def results(self, calls: Sequence[int]) -> EvaluationTable:
        """The rows of `calls` that are stored so far."""
        table = self.table()
        return table[np.isin(table.call, calls)]

    def _give_up_if_hopeless(self) -> None:
        table = self.table()
        # Scouts go where a likelihood may well fail throughout.
        latest = np.flatnonzero(table.first & (table.purpose != "scout"))[-_LATEST:]
        recent = table[latest]
        # Failures from before a resume do not count: their cause may have been put right.
        fresh = (recent.call >= self.first_call).all()
        if fresh and len(recent) == _LATEST and np.mean(~recent.ok) > _HOPELESS:
            raise RunError(
                f"{np.sum(~recent.ok)} of the last {_LATEST} points failed, most often with: "
                f"{commonest_failure(recent)[1]}"
            )


def answered(table: EvaluationTable) -> Mask:
    """The rows at which the likelihood itself spoke, if only to refuse."""
    return ~np.isin(table.status, ("crash", "timeout"))


def failure_kinds(table: EvaluationTable) -> list[str]:
    """Each row's reason without its numbers."""
    return [re.sub(r"[-+\d.e]*\d", "", reason) for reason in table.reason]


def commonest_failure(table: EvaluationTable) -> tuple[str, str]:
    """Its status and reason."""
    failed = table[~table.ok]
    kinds = failure_kinds(failed)
    row = kinds.index(Counter(kinds).most_common(1)[0][0])
    return str(failed.status[row]), str(failed.reason[row])
