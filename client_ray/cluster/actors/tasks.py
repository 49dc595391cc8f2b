"""What one Evaluator is given at a time: a true call, a repeat of one, or a chunk of a replay."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import cloudpickle
import numpy as np
import ray

from client_ray.arrays import Floats
from client_ray.cluster.actors.faults import Fault, fault_of
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.repetition import Finding, StoredCall
from client_ray.runs.evaluators import Decoder
from client_ray.runs.table import Request

RETRY_PATIENCE = 4
"""A point that has timed out is tried again with this many times as long."""
_HANDING_OUT = 0.002
"""Seconds of the Driver's time for a chunk."""
_USUAL_REPLAY = 0.01
"""Seconds, until some have been measured."""
_SPARE_FAULTS = 8
"""Faults beyond its answers at which a replay is given up. Each costs a new process."""


class Task(ABC):
    """Points that are taken in order. Each has one more try after each kind of fault."""

    def __init__(self, size: int) -> None:
        self.future: Future[None] = Future()
        self.size = size
        self.rows_done = 0
        self.seconds = 0.0
        self.dispatched = 0.0
        self.faults: set[Fault] = set()
        """Those that the next point has met."""

    @property
    def is_done(self) -> bool:
        return self.rows_done >= self.size

    @property
    def patience(self) -> int:
        """The factor on the next point's timeout."""
        return RETRY_PATIENCE if "timeout" in self.faults else 1

    def claim(self) -> bool:
        """False if the task was cancelled in time."""
        return self.future.running() or self.future.set_running_or_notify_cancel()

    def take(self, outcome: Evaluation) -> bool:
        """Take an outcome at the next point. False if that point is to be tried again."""
        if (fault := fault_of(outcome)) and fault not in self.faults:
            self.faults.add(fault)
            return False
        self.faults.clear()
        self.seconds += outcome.seconds
        self.rows_done += 1
        self._keep(outcome)
        return True

    @abstractmethod
    def begin(self, evaluator: Any, timeout: float) -> Any:
        """Start `evaluator` on the points that are left; the reference to its first Report."""

    def _keep(self, outcome: Evaluation) -> None:  # noqa: B027
        """What a kind of task does with an outcome, besides counting it."""


class TrueCall(Task):
    def __init__(self, request: Request) -> None:
        super().__init__(len(request.points))
        self.request = request

    def begin(self, evaluator: Any, timeout: float) -> Any:
        rest = self.request.points[self.rows_done :]
        return evaluator.evaluate.remote(rest, self.rows_done == 0, timeout)

    def _keep(self, outcome: Evaluation) -> None:
        if self.rows_done == 1 and outcome.status != "ok":
            self.size = 1


class Repeat(Task):
    """Stored calls, made again. One that is for a node is not handed on if that node is lost."""

    def __init__(
        self, stored: Sequence[StoredCall], each: bool = False, is_for_node: bool = False
    ) -> None:
        super().__init__(1)
        self.is_for_node = is_for_node
        self.finding: Finding | None = None
        self._stored, self._each = stored, each

    @property
    def is_done(self) -> bool:
        return self.is_for_node or self.finding is not None

    def begin(self, evaluator: Any, timeout: float) -> Any:
        return evaluator.repeat.remote(self._stored, self._each, RETRY_PATIENCE * timeout)


class Decoders:
    """Keeps the last one in Ray's store, from which each node fetches it once."""

    def __init__(self) -> None:
        self._last: tuple[str, Any] = ("", None)

    def share(self, decode: Decoder) -> tuple[str, Any]:
        """Its digest, and the reference to its pickle."""
        pickled = cloudpickle.dumps(decode)
        if (digest := hashlib.sha256(pickled).hexdigest()) != self._last[0]:
            # Unlike bytes, an array is read from Ray's store without a copy.
            self._last = digest, ray.put(np.frombuffer(pickled, np.uint8))
        return self._last


class Replay:
    """One call of `Evaluators.replay`."""

    def __init__(self, points: Floats, codes: Floats, digest: str, decoder: Any) -> None:
        if len(points) != len(codes):
            raise ValueError("Each point needs one code.")
        self.points, self.codes = points, codes
        self.digest, self.decoder = digest, decoder
        self.given_up: Evaluation | None = None
        """The fault that stands for all points that were not tried."""
        self._outcomes: dict[int, Evaluation] = {}
        self._spare_faults = _SPARE_FAULTS

    @property
    def points_left(self) -> int:
        return len(self.points) - len(self._outcomes)

    def chunks(self, evaluators: int, seconds_each: float | None) -> list["Chunk"]:
        """Ever smaller, so that all Evaluators end together (guided self-scheduling).

        The Driver hands them out one by one. So none is shorter than its round of all Evaluators
        or, in a small batch, than the length at which handing out and working take equally long.
        """
        chunks, start = [], 0
        points_to_hand_out = _HANDING_OUT / (seconds_each or _USUAL_REPLAY)
        balanced = math.sqrt(len(self.points) * points_to_hand_out)
        least = math.ceil(min(evaluators * points_to_hand_out, balanced))
        while left := len(self.points) - start:
            size = min(left, max(math.ceil(left / (2 * evaluators)), least))
            chunks.append(Chunk(self, start, size))
            start += size
        return chunks

    def keep(self, row: int, outcome: Evaluation) -> None:
        self._outcomes[row] = outcome = replace(outcome, ran_theory=False)
        self._spare_faults += -1 if fault_of(outcome) else 1
        if not self._spare_faults:
            self.given_up = replace(outcome, seconds=0.0)

    def outcomes(self) -> list[Evaluation]:
        rows = range(len(self.points))
        return [self._outcomes.get(row, self.given_up) or self._outcomes[row] for row in rows]


class Chunk(Task):
    def __init__(self, replay: Replay, start: int, size: int) -> None:
        super().__init__(size)
        self._replay, self._start = replay, start

    @property
    def is_done(self) -> bool:
        return super().is_done or self._replay.given_up is not None

    def begin(self, evaluator: Any, timeout: float) -> Any:
        replay, rest = self._replay, slice(self._start + self.rows_done, self._start + self.size)
        points, codes = replay.points[rest], replay.codes[rest]
        return evaluator.replay.remote(points, codes, replay.digest, replay.decoder, timeout)

    def _keep(self, outcome: Evaluation) -> None:
        self._replay.keep(self._start + self.rows_done - 1, outcome)
