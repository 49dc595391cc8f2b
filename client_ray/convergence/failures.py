"""Tells a region where the likelihood always fails from failures that come by chance."""

import numpy as np
from scipy.stats import binom

from client_ray.arrays import Floats
from client_ray.runs.table import EvaluationTable
from client_ray.surrogates.emulator import Emulator

_MOST_TESTED = 500


def are_clustered(table: EvaluationTable, surrogate: Emulator, draws: Floats) -> bool:
    """Whether failures within the posterior's range, that the edge leaves, neighbour each other."""
    within = (table.points >= draws.min(axis=0)) & (table.points <= draws.max(axis=0))
    used = table.leads & within.all(axis=1) & (table.purpose != "edge")
    left = table[used & ~surrogate.fails(table.points)]
    z, failed = surrogate.whiten(left.points), np.flatnonzero(~left.ok)
    tested = failed[-_MOST_TESTED:]
    if len(tested) < 4:
        return False
    nearest = [np.argpartition(np.sum((z - z[row]) ** 2, axis=1), 1)[1] for row in tested]
    # Neighbours are often mutual, so only half the pairs count as independent.
    alike = np.sum(~left.ok[nearest]) // 2
    return bool(binom.sf(alike - 1, len(tested) // 2, len(failed) / len(left)) < 1e-3)
