"""The pool of Evaluators: hands tasks to whichever is free, and stores what comes back."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import ray
from ray.exceptions import OutOfMemoryError

from client_ray.arrays import Floats
from client_ray.cluster.actors.admission import Admission
from client_ray.cluster.actors.evaluator import Broken, Ready, Report
from client_ray.cluster.actors.faults import OUT_OF_MEMORY
from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.actors.last_word import last_word
from client_ray.cluster.actors.members import Member, Members
from client_ray.cluster.actors.schedule import Schedule
from client_ray.cluster.actors.sizing import Costs, Sizing
from client_ray.cluster.actors.tasks import Chunk, Decoders, Repeat, Replay, Task, TrueCall
from client_ray.cluster.machines import Growth
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError, RunError, Stopped
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.repetition import Finding, StoredCall
from client_ray.runs.evaluations import EvaluationStore
from client_ray.runs.evaluators import Decoder
from client_ray.runs.stored_calls import calls_to_repeat
from client_ray.runs.table import Request
from client_ray.settings import Settings

_TICK_SECONDS = 0.5
_GRACE_SECONDS = 3.0
"""How long a pool that closes waits for the calls in flight."""
_SPARE_LOSSES = 10


@dataclass(frozen=True)
class Activity:
    evaluators: int = 0
    loading: int = 0
    busy: int = 0
    nodes: int = 0
    waiting: int = 0
    replaying: bool = False
    repeating: bool = False


class EvaluatorPool:
    """The loop's `Evaluators` on Ray. All its state belongs to one background thread."""

    def __init__(
        self,
        recipe: Recipe,
        settings: Settings,
        growth: Growth,
        halt: Halt,
        sharers: Callable[[], int] = lambda: 1,
    ) -> None:
        """`sharers` gives the number of pools that divide the cluster between them."""
        self._sharers = sharers
        self.activity = Activity()
        self.busy_seconds = 0.0
        self.evaluations = 0
        self.theory_calls = 0
        self.failures = 0
        self.notes: tuple[str, ...] = ()
        self._halt = halt
        self._clocked = time.monotonic()
        self._sizing = Sizing(settings, growth)
        self._costs, self._replay_costs = Costs(settings.timeout), Costs(None)
        self._members = Members(recipe, settings, self._watch)
        self._schedule = Schedule()
        self._admission = Admission(self._stored_calls, halt)
        self._decoders = Decoders()
        self._events: queue.SimpleQueue[tuple[Member, Future[Any]] | None] = queue.SimpleQueue()
        self._arrived: list[tuple[Request, int, Evaluation]] = []
        self._replay: Replay | None = None
        self._first: Ready | None = None
        self._store: EvaluationStore | None = None
        self._repeated: Sequence[StoredCall] = ()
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

    def repeat(self, stored: Sequence[StoredCall], each: bool = False) -> Finding:
        """Make `stored` calls again, on any one node. Nothing is stored."""
        task, self._repeated = Repeat(stored, each), self._repeated or stored
        self._enqueue([task])[0].result()
        assert task.finding is not None
        return task.finding

    def submit(self, requests: Sequence[Request]) -> list[Future[None]]:
        return self._enqueue([TrueCall(request) for request in requests])

    def replay(self, points: Floats, codes: Floats, decode: Decoder) -> list[Evaluation]:
        self._replay = replay = Replay(points, codes, *self._decoders.share(decode))
        try:
            for future in self._enqueue(replay.chunks(self.size, self._replay_costs.seconds_each)):
                future.result()
        finally:
            self._replay = None
        return replay.outcomes()

    def close(self) -> None:
        """Start nothing more, store what returns within a moment, and let the Evaluators go."""
        self._halt.set(Stopped())
        self._closing = True
        self._events.put(None)
        self._thread.join()

    def _enqueue(self, tasks: Sequence[Task]) -> list[Future[None]]:
        self._halt.check()
        self._schedule.add(tasks)
        self._events.put(None)
        return [task.future for task in tasks]

    def _serve(self) -> None:
        next_tick, deadline = 0.0, np.inf
        while not (self._closing and (not self._calls_in_flight() or time.monotonic() > deadline)):
            try:
                self._take_events()
                if self._halt.error is None:
                    self._members.fit_to_memory()
                    self._sizing.capacities = self._members.capacities
                    self._dispatch()
                    if (now := time.monotonic()) >= next_tick:
                        self._survey()
                        next_tick = now + _TICK_SECONDS
                    self._resize(now)
            except Exception as error:
                self._halt.set(error)
            if self._halt.error is not None:
                deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
                self._schedule.fail_all(self._halt.error)
        self._schedule.fail_all(self._halt.error or Stopped())
        self._members.release(list(self._members.all))

    def _stored_calls(self) -> Sequence[StoredCall]:
        """What a new node must agree with."""
        if (store := self._store) is None or self._first is None:
            return self._repeated
        return calls_to_repeat(self._first.space, store.table(), store.outputs) or self._repeated

    def _calls_in_flight(self) -> list[Task]:
        return [task for task in self._schedule.running.values() if isinstance(task, TrueCall)]

    def _watch(self, member: Member, reference: Any) -> None:
        reference.future().add_done_callback(lambda call: self._events.put((member, call)))

    def _take_events(self) -> None:
        """Wait for news, and store all outcomes that have come with one wait for the disk."""
        was_busy = bool(self._calls_in_flight())
        events = []
        with suppress(queue.Empty):
            events.append(self._events.get(timeout=_TICK_SECONDS))
        events += [self._events.get() for _ in range(self._events.qsize())]
        for member, call in filter(None, events):
            if member not in self._members.all:
                continue
            if (error := call.exception()) is not None:
                self._on_loss(member, error)
            elif member.state == "pending":
                (member.node_id, usage), member.state = call.result(), "empty"
                self._members.note(member, usage)
            elif member.state == "loading":
                self._on_load(member, call.result())
            else:
                self._on_report(member, call.result())
        arrived, self._arrived = self._arrived, []
        if arrived:
            assert self._store is not None
            self._store.append_many(arrived)
            self.evaluations += len(arrived)
            self.theory_calls += sum(outcome.ran_theory for *_, outcome in arrived)
            self.failures += sum(outcome.status != "ok" for *_, outcome in arrived)
        since, self._clocked = self._clocked, time.monotonic()
        self.busy_seconds += was_busy * (self._clocked - since)
        self._schedule.announce_finished()

    def _on_load(self, member: Member, report: Report) -> None:
        self._members.note(member, report.usage)
        self._members.room.add_peak(report.usage.peak)
        if isinstance(report.result, Ready):
            member.state, self._first = "loaded", self._first or report.result
        self._on_finish(member, report)

    def _on_report(self, member: Member, report: Report) -> None:
        task = self._schedule.running[member]
        for outcome in report.outcomes:
            self._record(task, outcome)
        self._members.note(member, report.usage)
        if not report.finished:
            halt = self._halt.error is not None or task.is_done
            self._watch(member, member.actor.collect.remote(self._timeout(task), halt))
            return
        if isinstance(task, Repeat) and isinstance(report.result, Finding):
            self._admission.judge(member, task, report.result)
        if not isinstance(task, Chunk) or report.usage.peak > self._members.room.need:
            self._members.room.add_peak(report.usage.peak)
        if isinstance(task, TrueCall) and task.is_done:
            self._costs.add_request(task.seconds)
        self._schedule.take_from(member)
        self._on_finish(member, report)

    def _on_finish(self, member: Member, report: Report) -> None:
        if not isinstance(broken := report.result, Broken):
            self._members.idle.append(member)
        elif not (broken.lacks_memory and self._members.make_way(member)):
            self._halt.set(InputError(broken.reason))

    def _on_loss(self, member: Member, error: BaseException) -> None:
        """The actor or its node is gone, which is no verdict on the point that it held."""
        self._members.drop(member)
        self._losses += 1
        if isinstance(error, OutOfMemoryError):
            self._members.room.pause(member.node_id, time.monotonic())
        if self._losses > _SPARE_LOSSES + 2 * max(self.size, len(self._members.all)):
            self._halt.set(RunError(f"Evaluators keep dying. Ray's last word: {last_word(error)}"))
        if (task := self._schedule.running.get(member)) is None:
            return
        if isinstance(error, OutOfMemoryError) and not (task.is_done or isinstance(task, Repeat)):
            self._record(task, Evaluation(np.nan, "crash", OUT_OF_MEMORY))
        self._schedule.take_from(member)

    def _record(self, task: Task, outcome: Evaluation) -> None:
        if not task.take(outcome):
            return
        self._losses = 0
        if not isinstance(task, TrueCall):
            self._replay_costs.add_request(outcome.seconds)
            return
        self._arrived.append((task.request, task.rows_done - 1, outcome))
        if outcome.status == "ok":
            self._costs.add_success(outcome.seconds)

    def _timeout(self, task: Task) -> float:
        limit = self._costs.replay_timeout if isinstance(task, Chunk) else self._costs.timeout
        return limit * task.patience

    def _dispatch(self) -> None:
        members, schedule = self._members, self._schedule
        if schedule.has_work:
            self._admission.begin(members.idle, members.that_are("loaded"))
        for member, task in schedule.assign(members.idle, self._admission.nodes):
            self._begin(member, task)
        if schedule.has_work:
            for member, task in self._admission.repeats(members.idle, schedule.running):
                self._begin(member, task)
        for member, task in schedule.running.items():
            if "memory" in task.faults:
                members.room.pause(member.node_id, time.monotonic())

    def _begin(self, member: Member, task: Task) -> None:
        self._members.idle.remove(member)
        self._schedule.give_to(member, task)
        for other in self._members.beside(member) if "memory" in task.faults else ():
            if other in self._members.idle:
                self._members.unload(other)
        self._watch(member, task.begin(member.actor, self._timeout(task)))

    def _resize(self, now: float) -> None:
        running_for = [now - task.dispatched for task in self._calls_in_flight()]
        calls = len(self._schedule.calls) + len(running_for)
        demand = self._costs.useful_evaluators(calls, running_for)
        if (replay := self._replay) is not None:
            # A replay uses the nodes that are there, but is over before new ones would be.
            demand = max(
                demand, min(self.size, self._replay_costs.useful_evaluators(replay.points_left))
            )
        if self._first is None:
            demand = self._sizing.first_demand
        target = self._sizing.target(demand, now, self._members.crowded_out)
        self._members.resize(target, self._sizing.cpus_each, self._sizing.sharers > 1)

    def _survey(self) -> None:
        self._sizing.sharers = self._sharers()
        alive = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        self._sizing.node_cpus = {node: offer.get("CPU", 0) for node, offer in alive.items()}
        for member in [member for member in self._members.idle if member.node_id not in alive]:
            self._members.drop(member)
        if self._sizing.lacks_memory and not self.notes:
            need = self._members.room.need / 2**30
            self.notes = (f"An Evaluator takes {need:.2g} GB, so memory limits their number.",)
        nodes = [member.node_id for member in self._members.that_are("loaded")]
        self.activity = Activity(
            evaluators=len(nodes),
            loading=len(self._members.that_are("loading")),
            busy=len(self._schedule.running),
            nodes=len(set(nodes)),
            waiting=len(self._schedule.calls) + len(self._schedule.chunks),
            replaying=self._replay is not None,
            repeating={type(task) for task in self._schedule.running.values()} == {Repeat},
        )
