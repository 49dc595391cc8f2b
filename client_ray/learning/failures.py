"""Tells a region where the likelihood always fails from failures that come by chance."""

import numpy as np
from scipy.stats import binom

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable
from client_ray.surrogates.edge import Edge, fit_edge
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.frame import Frame

_MOST_FAST_ROWS = 3000
_MOST_TESTED = 500


def learn_edge(table: EvaluationTable, frame: Frame, rng: np.random.Generator) -> Edge | None:
    used = table.leads | (rng.random(len(table)) * len(table) < _MOST_FAST_ROWS)
    return fit_edge(table.points[used], ~table.ok[used], frame, rng)


def beyond(edge: Edge | None, points: Floats) -> Mask:
    return np.zeros(len(points), bool) if edge is None else edge.logit(points) > 0


def edge_motion(edge: Edge | None, draws: Floats, other: Edge | None, other_draws: Floats) -> float:
    """The share of two posteriors' mass that lies beyond the other's edge."""
    return float(beyond(other, draws).mean() + beyond(edge, other_draws).mean())


def are_clustered(table: EvaluationTable, fit: Fit, draws: Floats) -> bool:
    """Whether failures within the posterior's range, that the edge leaves, neighbour each other."""
    within = (table.points >= draws.min(axis=0)) & (table.points <= draws.max(axis=0))
    used = table.leads & within.all(axis=1) & (table.purpose != "edge")
    left = table[used & ~beyond(fit.edge, table.points)]
    z, failed = fit.frame.whiten(left.points), np.flatnonzero(~left.ok)
    tested = failed[-_MOST_TESTED:]
    if len(tested) < 4:
        return False
    nearest = [np.argpartition(np.sum((z - z[row]) ** 2, axis=1), 1)[1] for row in tested]
    # Neighbours are often mutual, so only half the pairs count as independent.
    alike = np.sum(~left.ok[nearest]) // 2
    return bool(binom.sf(alike - 1, len(tested) // 2, len(failed) / len(left)) < 1e-3)
