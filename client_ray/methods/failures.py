"""Calls that locate the edge of a failing region, and that tell it from failures by chance."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.settings import Settings
from client_ray.verdict.elsewhere import NUDGE, RETRIES, open_failures
from client_ray.verdict.evidence import Evidence

# In σ. A draw is close to the edge if a random step of this size crosses it.
_EDGE_STEP = 0.4
# Calls on the edge, for each share of the posterior near it; and the most of a batch.
_EDGE_EFFORT, _MOST_ON_EDGE = 25, 0.5
# Calls that time out are costly, so few are tried again at once.
_AT_ONCE = 4


def edge_crossings(evidence: Evidence) -> tuple[Floats, Floats]:
    """Posterior draws, and points a short step from them that lie beyond the edge."""
    surrogate, draws = evidence.surrogate, evidence.draws.points
    stepped = draws + _EDGE_STEP * (np.roll(draws, 1, 0) - np.roll(draws, 2, 0)) / np.sqrt(2)
    crossed = surrogate.fails(stepped) & np.isfinite(surrogate.log_prior(stepped))
    return draws[crossed], stepped[crossed]


def edge_share(evidence: Evidence) -> float:
    """The share of the posterior that is close to the edge."""
    return len(edge_crossings(evidence)[0]) / len(evidence.draws.points)


def edge_probes(evidence: Evidence, batch: int) -> Floats:
    """A part of a `batch` of calls, mostly on the edge, where each halves its uncertainty.

    Every fourth lies beyond it, to show whether it cuts off more than it should.
    """
    inside, beyond = edge_crossings(evidence)
    share = min(_MOST_ON_EDGE, _EDGE_EFFORT * len(inside) / len(evidence.draws.points))
    low, beyond = inside[: int(batch * share)], beyond[: int(batch * share)]
    high = beyond.copy()
    for _ in range(12):
        middle = (low + high) / 2
        fails = evidence.surrogate.fails(middle)
        high[fails], low[~fails] = middle[fails], middle[~fails]
    probes = np.where(np.arange(len(low))[:, None] % 4 == 1, beyond, low)
    return probes[np.isfinite(evidence.surrogate.log_prior(probes))]


def retry_failures(
    evidence: Evidence, truth: Truth, settings: Settings, rng: np.random.Generator
) -> Plan[None]:
    """Try neighbours of the failures in the posterior, until all are mended or some persist."""
    if evidence.check is None and (evidence.change or np.inf) > 10 * settings.r_minus_1:
        return
    tried = truth.results([])
    while not truth.limit:
        failed, neighbours = open_failures(evidence, truth, settings)
        if len(failed) == 0 or (neighbours >= RETRIES).any():
            return
        points = failed.points[~np.isin(failed.call, tried.call)][:_AT_ONCE]
        if len(points) == 0:
            return
        nudged = points + NUDGE * (rng.choice(evidence.draws.points, len(points)) - points)
        tried = tried.joined((yield Batch.of("edge", nudged)))
