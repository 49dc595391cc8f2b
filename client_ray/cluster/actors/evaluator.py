"""The Evaluator actor: holds one Problem, and serves one task at a time."""

import socket
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import ray
from numpy.typing import NDArray

from client_ray.arrays import Floats
from client_ray.cluster.actors.faults import fault_of
from client_ray.cluster.actors.likelihood_process import LikelihoodProcess, NoRoom
from client_ray.cluster.actors.memory import Usage, node_memory, own_memory
from client_ray.cluster.private import restore_home
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.repetition import Finding, StoredCall, repeat
from client_ray.space.parameters import Space

GATHER_SECONDS = 0.05
"""Outcomes that come faster than this share one actor call."""
HEARTBEAT_SECONDS = 2.0
"""A call returns after this long even with nothing to report, so that limits can change."""

_LIKELIHOODS_SHARE = 0.7
"""Of a node's memory. The rest is for Ray, the Driver and the Trainer."""

_Call = Callable[[], Evaluation]
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Ready:
    space: Space
    notes: tuple[str, ...]
    files: dict[str, str]
    """As `ProblemSpec.loaded_files`."""


@dataclass(frozen=True)
class Broken:
    """Why the likelihood could not be built."""

    reason: str
    lacks_memory: bool


@dataclass(frozen=True)
class Report:
    """The outcomes since the last report, in the order of their points."""

    outcomes: list[Evaluation]
    finished: bool
    usage: Usage
    result: Ready | Finding | Broken | None = None
    """Of a load or a repeat that has finished, or of any task that could not go on."""


_Result = Ready | Finding | None


class Evaluator:
    """The likelihood goes on with the next point while a report is on its way."""

    def __init__(self) -> None:
        restore_home()
        self._thread = ThreadPoolExecutor(1)
        self._changed = threading.Condition()
        self._outcomes: list[Evaluation] = []
        self._halted = False
        self._gather_seconds = GATHER_SECONDS

    def place(self) -> tuple[str, Usage]:
        return ray.get_runtime_context().get_node_id(), Usage(node_memory(), 0, 0)

    def load(self, recipe: Recipe, threads: int, memory_gb: float | None) -> Report:
        """Build the Problem."""
        context = ray.get_runtime_context()
        environment = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        # Under Slurm, Cobaya would take the job's tasks for MPI ranks.
        environment |= {"CUDA_VISIBLE_DEVICES": "", "COBAYA_NOMPI": "1"}
        memory_limit = memory_gb * 2**30 if memory_gb else _share_of_memory()
        scratch = Path(context.get_temp_dir())
        self._likelihood = LikelihoodProcess(recipe, scratch, environment, memory_limit)
        self._work: Future[_Result] = self._thread.submit(lambda: Ready(*self._likelihood.start()))
        return self._report([], finished=True)

    def evaluate(self, points: Floats, has_lead: bool, timeout: float) -> Report:
        """Start on `points` of shape (m, d). With `has_lead`, drop the rest if the first fails."""
        self._gather_seconds = GATHER_SECONDS
        calls = [partial(self._likelihood.evaluate, point) for point in points]
        return self._begin(partial(self._gather, calls, has_lead), timeout)

    def replay(
        self, points: Floats, codes: Floats, digest: str, decoder: NDArray[np.uint8], timeout: float
    ) -> Report:
        """Start on a replay with the pickled `decoder`. Nothing is stored, so reports can wait."""
        self._gather_seconds = HEARTBEAT_SECONDS
        replay = partial(self._likelihood.replay, digest, decoder.data)
        calls = [partial(replay, point, code) for point, code in zip(points, codes, strict=True)]
        return self._begin(partial(self._gather, calls, False), timeout)

    def repeat(self, stored: Sequence[StoredCall], each: bool, timeout: float) -> Report:
        """Start to make `stored` calls again."""
        return self._begin(partial(self._repeat, stored, each), timeout)

    def collect(self, timeout: float, halt: bool) -> Report:
        """Wait for more outcomes. With `halt`, no further point is started."""
        self._likelihood.timeout = timeout
        self._halted = halt
        deadline = time.monotonic() + HEARTBEAT_SECONDS
        with self._changed:
            self._changed.wait_for(self._work.done, self._gather_seconds)
            self._changed.wait_for(
                lambda: self._outcomes or self._work.done(), deadline - time.monotonic()
            )
            finished = self._work.done()
            outcomes, self._outcomes = self._outcomes, []
        return self._report(outcomes, finished)

    def close(self) -> None:
        self._likelihood.close()

    def _begin(self, work: Callable[[], _Result], timeout: float) -> Report:
        self._likelihood.timeout, self._likelihood.peak, self._halted = timeout, 0, False
        self._work = self._thread.submit(work)
        self._work.add_done_callback(self._wake)
        return self.collect(timeout, halt=False)

    def _report(self, outcomes: list[Evaluation], finished: bool) -> Report:
        result: _Result | Broken
        try:
            result = self._work.result() if finished else None
        except InputError as error:
            result = Broken(_name_node(str(error)), isinstance(error, NoRoom))
        own = own_memory([psutil.Process()])
        usage = Usage(node_memory(), own + self._likelihood.memory(), own + self._likelihood.peak)
        return Report(outcomes, finished, usage, result)

    def _repeat(self, stored: Sequence[StoredCall], each: bool) -> Finding:
        found = repeat(stored, self._likelihood.evaluate, self._likelihood.renew, each)
        return replace(found, difference=found.difference and _name_node(found.difference))

    def _gather(self, calls: Sequence[_Call], has_lead: bool) -> None:
        """After a fault it is for the pool to say how and where the task goes on."""
        for index, call in enumerate(calls):
            outcome = call()
            with self._changed:
                self._outcomes.append(outcome)
                if len(self._outcomes) == 1 and index + 1 < len(calls):
                    self._changed.notify()
            lead_failed = has_lead and index == 0 and outcome.status != "ok"
            if self._halted or lead_failed or fault_of(outcome):
                return

    def _wake(self, _: Future[_Result]) -> None:
        with self._changed:
            self._changed.notify()


def _share_of_memory() -> float:
    """Bytes of its node's memory that go with this actor's CPUs."""
    context = ray.get_runtime_context()
    node = next(node for node in ray.nodes() if node["NodeID"] == context.get_node_id())
    cpus = context.get_assigned_resources()["CPU"]
    return _LIKELIHOODS_SHARE * node_memory().total * cpus / node["Resources"]["CPU"]


def _name_node(text: str) -> str:
    address = ray.util.get_node_ip_address()
    if address == "127.0.0.1" and len(ray.nodes()) == 1:
        return text
    return f"On node {socket.gethostname()} ({address}): {text}"
