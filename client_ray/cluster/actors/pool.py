"""The pool of Evaluators: hands requests to whichever is free, and stores what comes back."""

import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ray
from ray.exceptions import OutOfMemoryError

from client_ray.cluster.actors.evaluator import Ready, Report
from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.actors.members import Member, Members
from client_ray.cluster.actors.sizing import Costs, Growth, Sizing
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError, RunError, Stopped
from client_ray.inputs.problem import Evaluation
from client_ray.runs.evaluations import EvaluationStore
from client_ray.runs.table import Request
from client_ray.settings import Settings

_TICK_SECONDS = 0.5
_GRACE_SECONDS = 3.0
"""How long a pool that closes waits for the calls in flight."""
_SPARE_LOSSES = 10


@dataclass
class _Task:
    request: Request
    future: Future[None] = field(default_factory=Future)
    rows_done: int = 0
    seconds: float = 0.0
    dispatched: float = 0.0
    ran_out_of_memory: bool = False

    def claim(self) -> bool:
        """False if the request was cancelled in time."""
        return self.future.running() or self.future.set_running_or_notify_cancel()


@dataclass(frozen=True)
class Activity:
    evaluators: int = 0
    busy: int = 0
    nodes: int = 0
    waiting: int = 0


class EvaluatorPool:
    """The loop's `Evaluators` on Ray. All its state belongs to one background thread."""

    def __init__(self, recipe: Recipe, settings: Settings, growth: Growth, halt: Halt) -> None:
        self.activity = Activity()
        self.busy_seconds = 0.0
        self.evaluations = 0
        self.failures = 0
        self._halt = halt
        self._clocked = time.monotonic()
        self._sizing = Sizing(settings, growth)
        self._costs = Costs(settings.timeout)
        self._members = Members(recipe, settings, self._watch)
        self._events: queue.SimpleQueue[tuple[Member, Future[Any]] | None] = queue.SimpleQueue()
        self._waiting: deque[_Task] = deque()
        self._running: dict[Member, _Task] = {}
        self._arrived: list[tuple[Request, int, Evaluation]] = []
        self._finished: list[_Task] = []
        self._first: Ready | None = None
        self._losses = 0
        self._closing = False
        self._survey()
        self._thread = threading.Thread(target=self._serve, name="pool", daemon=True)
        self._thread.start()

    @property
    def size(self) -> int:
        return self._sizing.size

    def first_ready(self) -> Ready:
        """Wait until the first Evaluator has built the Problem."""
        while self._first is None:
            self._halt.check()
            time.sleep(0.05)
        return self._first

    def store_in(self, store: EvaluationStore) -> None:
        """Say where outcomes go. This comes before the first `submit`."""
        self._store = store
        table = store.table()
        if (measured := table.ok & (table.purpose != "reused")).any():
            self._costs.add_success(float(table.seconds[measured].max()))

    def submit(self, requests: Sequence[Request]) -> list[Future[None]]:
        self._halt.check()
        tasks = [_Task(request) for request in requests]
        self._waiting.extend(tasks)
        self._events.put(None)
        return [task.future for task in tasks]

    def close(self) -> None:
        """Start nothing more, store what returns within a moment, and let the Evaluators go."""
        self._halt.set(Stopped())
        self._closing = True
        self._events.put(None)
        self._thread.join()

    def _serve(self) -> None:
        next_tick, deadline = 0.0, np.inf
        while not (self._closing and (not self._running or time.monotonic() > deadline)):
            try:
                self._take_events()
                now = time.monotonic()
                if self._halt.error is not None:
                    deadline = min(deadline, now + _GRACE_SECONDS)
                else:
                    self._dispatch()
                    self._resize(now, survey=now >= next_tick)
                    next_tick = now + _TICK_SECONDS if now >= next_tick else next_tick
            except Exception as error:
                self._halt.set(error)
            if self._halt.error is not None:
                self._fail_all(self._halt.error)
        self._members.release(list(self._members.all))

    def _watch(self, member: Member, reference: Any) -> None:
        reference.future().add_done_callback(lambda call: self._events.put((member, call)))

    def _take_events(self) -> None:
        """Wait for news, and store all outcomes that have come with one wait for the disk."""
        was_busy = bool(self._running)
        events = []
        with suppress(queue.Empty):
            events.append(self._events.get(timeout=_TICK_SECONDS))
        events += [self._events.get() for _ in range(self._events.qsize())]
        for member, call in filter(None, events):
            if member not in self._members.all:
                continue
            if (error := call.exception()) is not None:
                self._on_loss(member, error)
            elif member.node_id is None:
                self._on_load(member, call.result())
            else:
                self._on_report(member, call.result())
        arrived, self._arrived = self._arrived, []
        if arrived:
            self._store.append_many(arrived)
            self.evaluations += len(arrived)
            self.failures += sum(outcome.status != "ok" for *_, outcome in arrived)
        since, self._clocked = self._clocked, time.monotonic()
        self.busy_seconds += was_busy * (self._clocked - since)
        while self._finished:
            if not (future := self._finished.pop().future).done():
                future.set_result(None)

    def _on_load(self, member: Member, answer: Ready | str) -> None:
        if isinstance(answer, str):
            self._halt.set(InputError(answer))
            return
        member.node_id = answer.node_id
        self._first = self._first or answer
        self._members.idle.append(member)

    def _on_report(self, member: Member, report: Report) -> None:
        task = self._running[member]
        for outcome in report.outcomes:
            self._record(task, outcome)
        if report.broken is not None:
            self._halt.set(InputError(report.broken))
        if not report.finished:
            halt = self._halt.error is not None
            self._watch(member, member.actor.collect.remote(self._costs.timeout, halt))
            return
        del self._running[member]
        self._members.idle.append(member)
        self._costs.add_request(task.seconds)
        self._settle(task)

    def _on_loss(self, member: Member, error: BaseException) -> None:
        """The actor or its node is gone, which is no verdict on the point that it held."""
        self._members.drop(member)
        self._losses += 1
        if self._losses > _SPARE_LOSSES + 2 * max(self.size, len(self._members.all)):
            self._halt.set(RunError(f"Evaluators keep dying. Ray's last word: {error}"))
        if (task := self._running.pop(member, None)) is None:
            return
        if isinstance(error, OutOfMemoryError):
            if task.ran_out_of_memory and task.rows_done < len(task.request.points):
                self._record(task, Evaluation(np.nan, "crash", "The node ran out of memory"))
            task.ran_out_of_memory = not task.ran_out_of_memory
        self._settle(task)

    def _record(self, task: _Task, outcome: Evaluation) -> None:
        self._arrived.append((task.request, task.rows_done, outcome))
        self._losses = 0
        task.seconds += outcome.seconds
        task.rows_done += 1
        if outcome.status == "ok":
            self._costs.add_success(outcome.seconds)
        elif task.rows_done == 1:
            task.rows_done = len(task.request.points)

    def _settle(self, task: _Task) -> None:
        if task.rows_done < len(task.request.points):
            self._waiting.appendleft(task)
        else:
            self._finished.append(task)

    def _dispatch(self) -> None:
        while self._waiting and (self._members.idle or self._waiting[0].future.cancelled()):
            if not (task := self._waiting.popleft()).claim():
                continue
            # The last to come free goes first, so that a surplus stays idle and can be released.
            member = self._members.idle.pop()
            self._running[member], task.dispatched = task, time.monotonic()
            rest, has_lead = task.request.points[task.rows_done :], task.rows_done == 0
            self._watch(member, member.actor.begin.remote(rest, has_lead, self._costs.timeout))

    def _resize(self, now: float, survey: bool) -> None:
        if survey:
            self._survey()
        running_for = [now - task.dispatched for task in self._running.values()]
        demand = self._costs.useful_evaluators(len(self._waiting) + len(running_for), running_for)
        self._members.resize(self._sizing.target(demand, now), self._sizing.cpus_each)

    def _survey(self) -> None:
        alive = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        self._sizing.node_cpus = [resources.get("CPU", 0) for resources in alive.values()]
        for member in [member for member in self._members.idle if member.node_id not in alive]:
            self._members.drop(member)
        nodes = [member.node_id for member in self._members.all if member.node_id is not None]
        self.activity = Activity(
            len(nodes), len(self._running), len(set(nodes)), len(self._waiting)
        )

    def _fail_all(self, error: Exception) -> None:
        tasks = [*self._running.values(), *self._finished]
        self._finished.clear()
        while self._waiting:
            tasks.append(self._waiting.popleft())
        for task in tasks:
            if (task.future.cancelled() or not task.future.done()) and task.claim():
                task.future.set_exception(error)
