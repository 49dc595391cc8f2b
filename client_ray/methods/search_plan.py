"""Turns a search that calls a log-posterior into a Plan, which asks for true calls."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import Stopped
from client_ray.methods.peak_search import find_peak
from client_ray.methods.valleys import LogPosterior
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.runs.table import Purpose
from client_ray.space.parameters import Space

T = TypeVar("T")


def search_for_peak(truth: Truth, start: Floats) -> Plan[Space]:
    space = truth.space
    return as_plan(lambda true: find_peak(space, true, start), truth, "search", space.prior_terms)


def as_plan(
    search: Callable[[LogPosterior], T], truth: Truth, purpose: Purpose, prior: LogPosterior
) -> Plan[T]:
    """A `search` keeps control until it ends, so it waits in a thread of its own."""
    questions: SimpleQueue[Floats | None] = SimpleQueue()
    answers: SimpleQueue[Floats | None] = SimpleQueue()

    def log_posterior(points: Floats) -> Floats:
        questions.put(points)
        if (values := answers.get()) is None:
            raise Stopped
        return values

    with ThreadPoolExecutor(1) as thread:
        result = thread.submit(search, log_posterior)
        result.add_done_callback(lambda _: questions.put(None))
        try:
            while (points := questions.get()) is not None:
                answers.put((yield from _looked_up(truth, points, purpose, prior(points))))
        finally:
            answers.put(None)
        return result.result()


def _looked_up(truth: Truth, points: Floats, purpose: Purpose, log_prior: Floats) -> Plan[Floats]:
    """The log-posterior, (n, d) -> (n,), which is −inf where it fails or no call is left.

    Values are taken as they are stored: whether one is a penalty is judged anew as rows come in,
    which would send a resumed search another way.
    """
    space, stored = truth.space, -1
    slow = ~space.fast | space.fast.all()
    while True:
        table = truth.folder.evaluations.table()
        values = np.where(table.ok, table.log_likelihood, -np.inf)
        known = dict(zip(map(np.ndarray.tobytes, table.points), values, strict=True))
        calls: dict[bytes, list[Floats]] = {}
        for point in points[np.isfinite(log_prior)]:
            if point.tobytes() not in known:
                calls.setdefault(point[slow].tobytes(), []).append(point)
        if not calls or len(known) == stored:
            return log_prior + [known.get(point.tobytes(), -np.inf) for point in points]
        # A call whose first row fails drops its others, which then need another.
        stored = len(known)
        yield Batch([(purpose, np.array(rows)) for rows in calls.values()])
