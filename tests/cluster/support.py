"""Real Ray clusters on this machine, and a likelihood that misbehaves on request."""

import contextlib
import ctypes
import os
import signal
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.private import private_environment
from client_ray.cluster.recipe import Recipe
from client_ray.hosts.problem import Problem, attempt, outcome
from client_ray.runs.evaluations import EvaluationStore
from client_ray.runs.table import Request
from client_ray.settings import resolve_settings
from client_ray.space.parameters import Parameter, Space

WORKS, RAISES, NAN, INFINITE, SEGFAULTS, SEGFAULTS_ONCE, HANGS, LEAKS, WAITS, EXITS = range(10)
SLOW, GREEDY, KILLED = range(10, 13)
LEAK_BYTES = 40 << 20
SPACE = Space(parameters=[Parameter(name=name, centre=0, width=1) for name in ("tag", "fault")])


@dataclass
class Faulty(Problem):
    """log L = -tag, unless `fault` says otherwise. It notes each call in `folder`."""

    folder: Path
    load_seconds: float = 0
    data_bytes: int = 0
    space = SPACE

    def build(self, scratch):
        if os.environ.get("NODE_NAME") == "bare":
            raise FileNotFoundError("the data file is missing")
        self.leaked = [np.ones(self.data_bytes, np.uint8)]
        time.sleep(self.load_seconds)
        return self

    def evaluate(self, point):
        evaluation = attempt(lambda: outcome(self._call(int(point[0]), int(point[1]))))
        if point[0] == 7000:
            return replace(evaluation, outputs={"spectrum": np.arange(30_000.0)})
        return replace(evaluation, unrecorded="it has no theory code")

    def replay(self, point, outputs):
        value = self._call(int(point[0]), int(point[1])) + outputs["value"]
        return outcome(value, {"decoded": outputs["serial"], "process": os.getpid()})

    def _call(self, tag, fault):
        earlier = self.tags().count(tag) if fault == SEGFAULTS_ONCE else 0
        with (self.folder / "calls").open("a") as log:
            log.write(f"{tag} {os.getpid()} {os.environ.get('NODE_NAME', 'head')}\n")
        if fault == RAISES:
            raise ArithmeticError("shooting failed")
        if fault == SEGFAULTS or (fault == SEGFAULTS_ONCE and not earlier):
            ctypes.string_at(0)
        if fault == HANGS:
            ctypes.PyDLL(None).sleep(3600)  # In C, and holding the interpreter's lock.
        if fault == LEAKS:
            self.leaked.append(np.ones(LEAK_BYTES, np.uint8))
        if fault == WAITS:
            wait_until((self.folder / "go").exists)
        if fault == SLOW:
            time.sleep(1.5)
        if fault == GREEDY and any(psutil.pid_exists(other) for other in self.others()):
            np.empty(1 << 60, np.uint8)
        if fault == KILLED:
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == EXITS:
            print("STOP in routine dverk")
            os._exit(7)
        offset = 0.5 * (os.environ.get("NODE_NAME") == "edited")
        return {NAN: np.nan, INFINITE: np.inf}.get(fault, offset - tag)

    def calls(self):
        """The likelihood's own record: (tag, process, node) for each call."""
        path = self.folder / "calls"
        lines = path.read_text().splitlines() if path.exists() else []
        return [(int(tag), int(process), node) for tag, process, node in map(str.split, lines)]

    def others(self):
        return {process for _, process, _ in self.calls()} - {os.getpid()}

    def tags(self):
        return [tag for tag, *_ in self.calls()]

    def go(self):
        (self.folder / "go").touch()


class Decoder:
    """Counts what it decodes, and notes in `folder` each process that unpickles it."""

    def __init__(self, folder, factor=1):
        self.folder, self.weights, self.serial = folder, np.full(200_000, factor), 0

    def __setstate__(self, state):
        vars(self).update(state)
        with (self.folder / "decoders").open("a") as log:
            log.write(f"{os.getpid()}\n")

    def __call__(self, code):
        self.serial += 1
        return {"value": self.weights[0] * code.sum(), "serial": self.serial}


def request(call, *faults):
    """A request with one row a fault, tagged 1000 × call + row."""
    points = np.array([[1000 * call + row, fault] for row, fault in enumerate(faults)], float)
    return Request(call, points, "learn", 0)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def finish(futures):
    for future in futures:
        future.result(timeout=180)


@contextlib.contextmanager
def open_pool(likelihood, growth="fixed", **settings):
    """A pool on the Ray of this process, and its store."""
    from client_ray.cluster.actors.pool import EvaluatorPool

    store = EvaluationStore(likelihood.folder / "evaluations", SPACE)
    store.flush()
    pool = EvaluatorPool(
        Recipe.calling(likelihood.build), resolve_settings(settings), growth, Halt()
    )
    with contextlib.closing(pool):
        pool.store_in(store)
        yield pool, store


@contextlib.contextmanager
def ray_cluster(connect=True, **head):
    """A cluster of real nodes on loopback, which notices within seconds that one is lost."""
    import ray
    from ray.cluster_utils import Cluster

    environment = private_environment(Path(tempfile.mkdtemp(dir=os.environ["RAY_TMPDIR"])))
    del environment["RAY_TMPDIR"]
    health = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 1000}
    head = {"include_dashboard": False, "_system_config": health, **head}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        cluster = Cluster(initialize_head=True, head_node_args=head, shutdown_at_exit=False)
        try:
            if connect:
                ray.init(cluster.address, log_to_driver=False, logging_level="error")
            yield cluster
        finally:
            ray.shutdown()
            cluster.shutdown()
