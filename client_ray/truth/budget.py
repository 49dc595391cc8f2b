"""Spends true evaluations: numbers the calls, keeps to the limits, and waits for results."""

import re
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.errors import RunError
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import EvaluationTable, Purpose, Request
from client_ray.settings import Settings
from client_ray.truth.approach import without_approach
from client_ray.truth.evaluators import Evaluators
from client_ray.truth.penalties import with_walls
from client_ray.truth.reuse import take_over

Batch = list[tuple[Purpose, Floats]]
"""Slow calls to be made, each with its points of shape (m, d)."""

# The run ends when more than this share of the latest calls failed.
_HOPELESS, _LATEST = 0.95, 60


class Truth:
    """The true likelihood. Only `submit` spends; `folder` holds all that has returned."""

    def __init__(self, folder: RunFolder, evaluators: Evaluators, settings: Settings) -> None:
        self.folder, self.space, self.evaluators = folder, folder.space, evaluators
        self.rejected: list[int] = []
        """Calls that an acquisition rule keeps out of the training set."""
        self._settings = settings
        if settings.reuse and "reused" not in self.table().purpose:
            take_over(RunFolder(settings.reuse), folder, evaluators)
        stored = self.table()
        own = stored[stored.purpose != "reused"]
        self.next_call = int(stored.call.max(initial=-1)) + 1
        self.rows, self.calls = len(own), int(own.leads.sum())
        self._stored_before = set(stored.call.tolist())
        self._known = {point.tobytes() for point in stored.points[stored.leads]}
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
        return with_walls(self.folder.evaluations.table())

    def training_table(self) -> EvaluationTable:
        """A timeout or a crash says nothing of the posterior, unless the user accepts the cut."""
        table = without_approach(self.space, self.table())
        telling = answered(table) | self._settings.accept_cut
        return table[telling & ~np.isin(table.call, self.rejected)]

    def submit(self, batch: Batch, iteration: int, first_call: int | None = None) -> list[int]:
        """Queue as much of `batch` as the limits allow, and return its call numbers.

        No point is evaluated twice. With `first_call` the numbers are fixed, and those of calls
        that were already stored are returned too.
        """
        start = self.next_call if first_call is None else first_call
        requests, numbers = [], []
        for call, (purpose, points) in enumerate(batch, start):
            if call not in self._stored_before:
                if self.limit:
                    break
                if points[0].tobytes() in self._known:
                    continue
                self._known.add(points[0].tobytes())
                points = points[: self._settings.max_evaluations - self.rows]
                requests.append(Request(call, points, purpose, iteration))
                self.rows, self.calls = self.rows + len(points), self.calls + 1
            numbers.append(call)
        self.next_call = max(self.next_call, start + len(batch))
        futures = self.evaluators.submit(requests)
        self._pending.update(zip(futures, requests, strict=True))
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
        latest = np.flatnonzero(table.leads & (table.purpose != "scout"))[-_LATEST:]
        recent = table[latest]
        # Failures from before a resume do not count: their cause may have been put right.
        fresh = not self._stored_before.intersection(recent.call.tolist())
        if fresh and len(recent) == _LATEST and np.mean(~recent.ok) > _HOPELESS:
            raise RunError(
                f"{np.sum(~recent.ok)} of the last {_LATEST} points failed, most often with: "
                f"{commonest_failure(recent)[1]}"
            )


def answered(table: EvaluationTable) -> Mask:
    """The rows at which the likelihood itself spoke, if only to refuse."""
    return ~np.isin(table.status, ("crash", "timeout"))


def commonest_failure(table: EvaluationTable) -> tuple[str, str]:
    """Its status and reason. Reasons that differ only in their numbers count as one."""
    failed = table[~table.ok]
    kinds = [re.sub(r"[-+\d.e]*\d", "", reason) for reason in failed.reason]
    row = kinds.index(Counter(kinds).most_common(1)[0][0])
    return str(failed.status[row]), str(failed.reason[row])
