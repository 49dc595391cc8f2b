"""Evaluators that call the likelihood in this process, one request after another."""

import time
from collections.abc import Sequence
from concurrent.futures import Future

from client_ray.arrays import Floats
from client_ray.hosts.problem import Evaluation, Problem
from client_ray.runs.evaluations import EvaluationStore
from client_ray.runs.evaluators import Decoder
from client_ray.runs.replayer import Replayer
from client_ray.runs.table import Request


class SerialEvaluators:
    size = 1

    def __init__(self, problem: Problem, store: EvaluationStore) -> None:
        self.busy_seconds = 0.0
        self._problem, self._store = problem, store

    def submit(self, requests: Sequence[Request]) -> list[Future[None]]:
        """Unlike a pool's, this returns only when all is done."""
        for request in requests:
            started, outcomes = time.perf_counter(), []
            for row, point in enumerate(request.points):
                outcomes.append((request, row, self._problem.evaluate(point).unless_fatal()))
                if outcomes[0][2].status != "ok":
                    break
            self.busy_seconds += time.perf_counter() - started
            self._store.append_many(outcomes)
        futures: list[Future[None]] = [Future() for _ in requests]
        for future in futures:
            future.set_result(None)
        return futures

    def replay(self, points: Floats, codes: Floats, decode: Decoder) -> list[Evaluation]:
        replay = Replayer(self._problem, decode)
        return [replay(point, code) for point, code in zip(points, codes, strict=True)]
