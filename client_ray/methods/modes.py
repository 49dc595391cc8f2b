"""Modes that the surrogate lacks, and false ones that it has: where to put new points."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods import scouts
from client_ray.methods.climbing import chance_of_a_hint
from client_ray.network.emulator import Emulator
from client_ray.runs.records import ModeSearch
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.moves import DifferenceMove
from client_ray.sampling.walkers import advance, walk
from client_ray.verdict.evidence import Evidence

# In σ: the range of distances at which the surroundings of a point are tried.
_AROUND = (0.01, 1.0)


def coverage(
    surrogate: Emulator,
    posterior: scouts.Ellipsoid,
    tried: Floats,
    table: EvaluationTable,
    has_starts: bool,
    rng: np.random.Generator,
) -> ModeSearch:
    tried = scouts.in_shell(surrogate.space, posterior, tried)
    centres = scouts.shell_points(surrogate.space, posterior, 1000, rng)
    return ModeSearch(
        points=len(tried),
        calls=int(np.sum(table.first & (table.purpose == "scout"))),
        starts=scouts.STARTS * has_starts,
        on_model=surrogate.fit.model is not None,
        nearest=scouts.NEAREST,
        farthest=scouts.FARTHEST,
        chance=chance_of_a_hint(
            posterior.whiten(tried), posterior.whiten(centres[~surrogate.fails(centres)])
        ),
    )


def underrated(evidence: Evidence, table: EvaluationTable, accuracy: float) -> Floats:
    """The points of `table` that are more probable than the surrogate says: (n, d)."""
    good = table[table.ok]
    excess = evidence.excess(good.points, good.log_likelihood)
    return good.points[excess > evidence.excess_limit(accuracy)]


def around(centres: Floats, count: int, evidence: Evidence, rng: np.random.Generator) -> Floats:
    """Up to `count` points near `centres`. A fit passes a lone point over as an outlier."""
    if len(centres) == 0:
        return centres
    draws = evidence.draws.points
    steps = (rng.choice(draws, count) - draws.mean(axis=0)) / np.sqrt(draws.shape[1])
    points = rng.choice(centres, count) + np.geomspace(*_AROUND, count)[:, None] * steps
    return points[np.isfinite(evidence.surrogate.log_prior(points))]


def false_share(surrogate: Emulator, log_likelihood: Floats) -> float:
    """How many draws, of this true `log_likelihood`, are far worse than the points in hand.

    Such a surrogate sends new points to its own false peaks, where they teach little.
    """
    return float(np.mean(surrogate.fit.peak - log_likelihood > surrogate.fit.floor))


def near_anchors(surrogate: Emulator, count: int, rng: np.random.Generator) -> Floats:
    """Too short a walk to reach a false peak of the surrogate."""
    anchors = surrogate.anchors[np.isfinite(surrogate.log_density(surrogate.anchors))]
    if len(anchors) < 2 or count == 0:
        return anchors[:0]
    start = rng.choice(anchors, max(2 * count, 4 * surrogate.space.dimension, 64))
    move = DifferenceMove(lambda points: surrogate.log_density(points) / 1.5, rng)
    points = advance(walk(start, [move], rng), 16)[0]
    return points[(points != start).any(axis=1)][:count]
