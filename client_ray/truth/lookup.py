"""The truth as a function of points, for a search that a resumed run goes through again.

Values are those stored: whether one is a penalty is judged anew as rows come in, which would send
the second search another way.
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.truth.budget import Truth


def log_posteriors(truth: Truth, before_call: float = np.inf) -> tuple[Floats, Floats]:
    """Stored points (n, d) and their log-posteriors (n,), which are −inf for failures."""
    table = truth.folder.evaluations.table()
    table = table[table.call < before_call]
    values = table.log_likelihood + truth.space.prior_terms(table.points)
    return table.points, np.where(table.ok, values, -np.inf)


def searched_log_posterior(truth: Truth, points: Floats) -> Floats:
    """(n, d) -> (n,). Points that are not stored are evaluated; past a limit they get −inf.

    Those that differ in fast parameters only share a call.
    """
    slow, stored = ~truth.space.fast | truth.space.fast.all(), -1
    while True:
        known = {point.tobytes(): x for point, x in zip(*log_posteriors(truth), strict=True)}
        calls: dict[bytes, list[Floats]] = {}
        for point in points:
            if point.tobytes() not in known:
                calls.setdefault(point[slow].tobytes(), []).append(point)
        if not calls or len(known) == stored:
            return np.array([known.get(point.tobytes(), -np.inf) for point in points])
        # A call whose first row fails drops its others, which then need another.
        stored = len(known)
        truth.submit([("search", np.array(rows)) for rows in calls.values()], iteration=0)
        truth.wait()
