"""The true likelihood in a process of its own, where a crash, a hang or a leak is contained.

Because the Evaluator outlives that process, it knows the point at fault and the signal; and an
Evaluator that dies is known to be the cluster's failure, not the likelihood's.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path

import numpy as np
import psutil

from client_ray.arrays import Floats
from client_ray.cluster.actors.faults import OUT_OF_MEMORY, fault_of
from client_ray.cluster.actors.memory import node_memory, own_memory
from client_ray.cluster.processes import kill_descendants
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError
from client_ray.hosts.problem import Evaluation
from client_ray.space.parameters import Space

_WATCH_SECONDS = 0.1
_FAMILY_SECONDS = 2.0
"""Finding descendants reads the whole table of processes, so it is done less often."""
_LEAK_GROWTH = 1.1
"""Growth since the first call below which a new process would be no smaller."""
_NODE_RESERVE = 0.07
"""Free share of the node's memory below which an oversized process is ended. Ray acts at 0.05."""
_LOG_BYTES = 1 << 20
_RELOAD_PATIENCE = 10
"""Loading again may take this many times as long as it first did, and a call's timeout more."""


class NoRoom(InputError):
    """Memory ran out while the likelihood was loaded."""


class LikelihoodProcess:
    """Starts again by itself after a fault. Use it from one long-lived thread."""

    def __init__(
        self, recipe: Recipe, scratch: Path, environment: Mapping[str, str], memory_limit: float
    ) -> None:
        self.timeout = np.inf
        """Seconds that a call may take. It may be changed while one runs."""
        self.peak = 0
        """The most memory that was seen, in bytes, since this was last set."""
        self._recipe = recipe
        self._scratch = scratch
        self._environment = {**os.environ, **environment}
        self._memory_limit = memory_limit
        self._process: psutil.Popen | None = None
        self._family: list[psutil.Process] = []
        self._family_known_until = 0.0
        self._is_used = False
        self._first_memory: int | None = None
        self._load_seconds = np.inf
        self._decoder_digest: str | None = None

    def start(self) -> tuple[Space, tuple[str, ...], dict[str, str]]:
        """Build the Problem, and return its space, notes and files; InputError with the cause."""
        self._folder = Path(tempfile.mkdtemp(prefix="evaluator-", dir=self._scratch))
        (self._folder / "scratch").mkdir()
        self._log = self._folder / "output.log"
        self._connection, far_end = Pipe()
        with far_end, self._log.open("ab") as log:
            program = ["-uPm", "client_ray.cluster.actors.likelihood_server", str(far_end.fileno())]
            self._process = psutil.Popen(
                [sys.executable, *program],
                pass_fds=[far_end.fileno()],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._first_memory = self._decoder_digest = None
        self._family, self._is_used = [self._process], False
        started = time.monotonic()
        try:
            self._connection.send((self._recipe, self._folder / "scratch"))
            while not self._has_answered(_WATCH_SECONDS):
                if (
                    time.monotonic() - started
                    > _RELOAD_PATIENCE * self._load_seconds + self.timeout
                ):
                    # The pool replaces an Evaluator that raises, and shows the new one as loading.
                    raise RuntimeError("The likelihood hung while it was loaded again.")
                if self._fills_the_node():
                    answer = OUT_OF_MEMORY
                    break
            else:
                answer = self._connection.recv()
        except (EOFError, OSError):
            answer = f"The likelihood's process died while it was set up: {self._cause_of_death(0)}"
        if isinstance(answer, str):
            self.close()
            if OUT_OF_MEMORY in answer or "MemoryError" in answer:
                taken, node = self.peak / 2**30, node_memory()
                raise NoRoom(
                    f"{answer}. The likelihood had taken {taken:.2g} GB to load. Without it, "
                    f"{node.free / 2**30:.2g} of {node.total / 2**30:.3g} GB are free."
                )
            raise InputError(answer)
        self._load_seconds = min(self._load_seconds, time.monotonic() - started)
        return answer

    def evaluate(self, point: Floats) -> Evaluation:
        """The outcome at `point` of shape (d,)."""
        self._ensure_running()
        return self._ask(point, None, None).unless_fatal()

    def replay(self, digest: str, decoder: memoryview, point: Floats, code: Floats) -> Evaluation:
        """As `Replayer`. The pickled `decoder` is sent only if the process holds another."""
        self._ensure_running()
        is_new, self._decoder_digest = digest != self._decoder_digest, digest
        return self._ask(point, code, bytes(decoder) if is_new else None)

    def renew(self) -> None:
        """Have the next call made by a process that has made no other."""
        if self._is_used:
            self.close()

    def memory(self) -> int:
        """Bytes that the process and its descendants hold."""
        held = own_memory(self._family)
        self.peak = max(self.peak, held)
        return held

    def close(self) -> None:
        if self._process is None:
            return
        process, self._process, self._family = self._process, None, []
        kill_descendants(process)
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()
        self._connection.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _ensure_running(self) -> None:
        if self._process is not None and (self._process.poll() is not None or self._has_leaked()):
            self.close()
        if self._process is None:
            self.start()

    def _ask(self, point: Floats, code: Floats | None, decoder: bytes | None) -> Evaluation:
        log_start, self._is_used = self._trim_log(), True
        started = time.monotonic()
        try:
            self._connection.send((point.tolist(), code, decoder))
            outcome = self._wait(started)
        except (EOFError, OSError):
            seconds = time.monotonic() - started
            outcome = Evaluation(np.nan, "crash", self._cause_of_death(log_start), seconds=seconds)
        if fault_of(outcome):
            self.close()
        elif self._first_memory is None and (outcome.status == "ok" or code is not None):
            self._first_memory = self.memory()
        return outcome

    def _has_answered(self, seconds: float) -> bool:
        assert self._process is not None
        if self._connection.poll(seconds):
            return True
        if self._process.poll() is not None:
            raise EOFError  # Its children may hold the connection open.
        return False

    def _wait(self, started: float) -> Evaluation:
        while not self._has_answered(min(_WATCH_SECONDS, self.timeout)):
            seconds = time.monotonic() - started
            if seconds >= self.timeout:
                reason = f"No answer within the timeout of {self.timeout:.3g} s"
                return Evaluation(np.nan, "timeout", reason, seconds=seconds)
            if self._fills_the_node():
                return Evaluation(np.nan, "crash", OUT_OF_MEMORY, seconds=seconds)
        return self._connection.recv()

    def _fills_the_node(self) -> bool:
        assert self._process is not None
        if time.monotonic() > self._family_known_until:
            self._family_known_until = time.monotonic() + _FAMILY_SECONDS
            with suppress(psutil.Error):
                self._family = [self._process, *self._process.children(recursive=True)]
        if self.memory() <= self._memory_limit:
            return False
        node = node_memory()
        return node.free < _NODE_RESERVE * node.total

    def _has_leaked(self) -> bool:
        return self.memory() > max(self._memory_limit, _LEAK_GROWTH * (self._first_memory or 0))

    def _trim_log(self) -> int:
        """Keep a talkative likelihood from filling the disk; return the log's length."""
        try:
            if self._log.stat().st_size > _LOG_BYTES:
                os.truncate(self._log, 0)
            return self._log.stat().st_size
        except OSError:
            return 0

    def _cause_of_death(self, log_start: int) -> str:
        assert self._process is not None
        try:
            code = int(self._process.wait(timeout=5) or 0)
        except psutil.TimeoutExpired:
            return "The process stopped answering"
        cause = f"Exit with status {code}" if code >= 0 else f"{signal.strsignal(-code)}"
        if code == -signal.SIGKILL:  # What the kernel does at a node's or a batch job's limit.
            cause = f"{OUT_OF_MEMORY}, or killed from outside"
        with suppress(OSError, IndexError):
            output = self._log.read_bytes()[log_start:].decode(errors="replace")
            cause += f", after it printed: {output.strip().splitlines()[-1][:300]}"
        return cause
