"""Which task runs next, and on which Evaluator."""

import time
from collections import deque
from collections.abc import Container, Iterable, Iterator

from client_ray.cluster.actors.members import Member
from client_ray.cluster.actors.tasks import Chunk, Repeat, Task


class Schedule:
    """Replays go first, since the loop waits for them. Only `add` is for other threads."""

    def __init__(self) -> None:
        self.calls: deque[Task] = deque()
        self.chunks: deque[Task] = deque()
        self.running: dict[Member, Task] = {}
        self._finished: list[Task] = []

    def add(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self._queue_of(task).append(task)

    def assign(self, idle: list[Member], admitted: Container[str]) -> Iterator[tuple[Member, Task]]:
        """Pair tasks with members of `idle`, which the caller takes out, while the next has one."""
        while queue := self.chunks or self.calls:
            task = queue[0]
            member = self._choose(task, idle, admitted)
            if member is None and not (task.future.cancelled() or task.is_done):
                return
            if not queue.popleft().claim():
                continue
            if member is None or task.is_done:
                self._finished.append(task)
                continue
            yield member, task

    @property
    def has_work(self) -> bool:
        """Whether a call or a replay waits."""
        return bool(self.chunks or (self.calls and not isinstance(self.calls[0], Repeat)))

    def give_to(self, member: Member, task: Task) -> None:
        self.running[member], task.dispatched = task, time.monotonic()

    def take_from(self, member: Member) -> None:
        """What `member` has left of its task goes to the head of the queue."""
        task = self.running.pop(member)
        if task.is_done:
            self._finished.append(task)
        else:
            self._queue_of(task).appendleft(task)

    def announce_finished(self) -> None:
        while self._finished:
            if not (future := self._finished.pop().future).done():
                future.set_result(None)

    def fail_all(self, error: Exception) -> None:
        tasks = [*self.running.values(), *self._finished]
        self._finished.clear()
        while queue := self.chunks or self.calls:
            tasks.append(queue.popleft())
        for task in tasks:
            if (task.future.cancelled() or not task.future.done()) and task.claim():
                task.future.set_exception(error)

    def _queue_of(self, task: Task) -> deque[Task]:
        return self.chunks if isinstance(task, Chunk) else self.calls

    def _choose(self, task: Task, idle: list[Member], admitted: Container[str]) -> Member | None:
        """A point that ran out of memory has a node to itself."""
        closed = {
            member.node_id
            for member, other in self.running.items()
            if "memory" in task.faults or "memory" in other.faults
        }
        # The last to come free goes first, so that a surplus stays idle and can be released.
        for member in reversed(idle):
            may_work = isinstance(task, Repeat) or member.node_id in admitted
            if may_work and member.node_id not in closed:
                return member
        return None
