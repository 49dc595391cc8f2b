"""What the loop is handed, so that it needs no Ray."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Protocol

from client_ray.arrays import Floats
from client_ray.hosts.problem import Evaluation, Outputs
from client_ray.runs.table import Request

Decoder = Callable[[Floats], Outputs]
"""Turns a code of shape (k,) into outputs. It is picklable, and may hold tens of megabytes."""


class Evaluators(Protocol):
    """Calls the true likelihood in the background, and stores each outcome as it returns."""

    @property
    def size(self) -> int:
        """How many requests can be served at once."""

    @property
    def busy_seconds(self) -> float:
        """Wall-clock time with a true call in flight, start-up left out."""

    def submit(self, requests: Sequence[Request]) -> list[Future[None]]:
        """Queue `requests` behind those that wait, and return at once.

        A future is done when all its rows are in the store, and can be cancelled until its
        request starts. It holds an exception only if the whole run must end.
        """

    def replay(self, points: Floats, codes: Floats, decode: Decoder) -> list[Evaluation]:
        """`Problem.replay` at `points` (n, d) on the outputs that `codes` (n, k) stand for.

        It returns when all are done, in their order. Nothing is stored.
        """
