"""The Evaluator actor: holds one Problem, and serves one Request at a time."""

import socket
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import ray

from client_ray.arrays import Floats
from client_ray.cluster.actors.likelihood_process import LikelihoodProcess
from client_ray.cluster.private import restore_home
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError
from client_ray.inputs.problem import Evaluation
from client_ray.inputs.space import Space

GATHER_SECONDS = 0.05
"""Outcomes that come faster than this share one actor call."""
HEARTBEAT_SECONDS = 2.0
"""A call returns after this long even with nothing to report, so that limits can change."""

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Ready:
    space: Space
    notes: tuple[str, ...]
    node_id: str


@dataclass(frozen=True)
class Report:
    """The outcomes since the last report, in the order of their points."""

    outcomes: list[Evaluation]
    finished: bool
    broken: str | None = None
    """Why the likelihood could not be built again after a fault."""


class Evaluator:
    """The likelihood goes on with the next point while a report is on its way."""

    def __init__(self) -> None:
        restore_home()
        self._thread = ThreadPoolExecutor(1)
        self._changed = threading.Condition()
        self._outcomes: list[Evaluation] = []
        self._halted = False

    def load(self, recipe: Recipe, threads: int, memory_gb: float | None) -> Ready | str:
        """Build the Problem, or say why that fails."""
        context = ray.get_runtime_context()
        environment = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        # Under Slurm, Cobaya would take the job's tasks for MPI ranks.
        environment |= {"CUDA_VISIBLE_DEVICES": "", "COBAYA_NOMPI": "1"}
        memory_limit = memory_gb * 2**30 if memory_gb else _share_of_memory()
        scratch = Path(context.get_temp_dir())
        self._likelihood = LikelihoodProcess(recipe, scratch, environment, memory_limit)
        try:
            space, notes = self._thread.submit(self._likelihood.start).result()
        except InputError as error:
            return _name_node(error)
        return Ready(space, notes, context.get_node_id())

    def begin(self, points: Floats, has_lead: bool, timeout: float) -> Report:
        """Start on `points` of shape (m, d). With `has_lead`, drop the rest if the first fails."""
        self._likelihood.timeout = timeout
        self._work: Future[None] = self._thread.submit(self._evaluate, points, has_lead)
        self._work.add_done_callback(self._wake)
        return self.collect(timeout, halt=False)

    def collect(self, timeout: float, halt: bool) -> Report:
        """Wait for more outcomes. With `halt`, no further point is started."""
        self._likelihood.timeout = timeout
        self._halted = halt
        deadline = time.monotonic() + HEARTBEAT_SECONDS
        with self._changed:
            self._changed.wait_for(self._work.done, GATHER_SECONDS)
            self._changed.wait_for(
                lambda: self._outcomes or self._work.done(), deadline - time.monotonic()
            )
            finished = self._work.done()
            outcomes, self._outcomes = self._outcomes, []
        if finished:
            try:
                self._work.result()
            except InputError as error:
                return Report(outcomes, finished, _name_node(error))
        return Report(outcomes, finished)

    def close(self) -> None:
        self._likelihood.close()

    def _evaluate(self, points: Floats, has_lead: bool) -> None:
        for index, point in enumerate(points):
            outcome = self._likelihood.evaluate(point)
            with self._changed:
                self._outcomes.append(outcome)
                if len(self._outcomes) == 1 and index + 1 < len(points):
                    self._changed.notify()
            if self._halted or (has_lead and index == 0 and outcome.status != "ok"):
                return

    def _wake(self, _: Future[None]) -> None:
        with self._changed:
            self._changed.notify()


def _share_of_memory() -> float:
    """Bytes of its node's memory that go with this actor's CPUs. Ray has kept a third aside."""
    context = ray.get_runtime_context()
    node = next(node for node in ray.nodes() if node["NodeID"] == context.get_node_id())
    cpus = context.get_assigned_resources()["CPU"]
    return node["Resources"]["memory"] * cpus / node["Resources"]["CPU"]


def _name_node(error: InputError) -> str:
    address = ray.util.get_node_ip_address()
    if address == "127.0.0.1" and len(ray.nodes()) == 1:
        return str(error)
    return f"On node {socket.gethostname()} ({address}): {error}"
