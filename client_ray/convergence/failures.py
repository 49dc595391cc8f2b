"""Tells a region in which calls fail from failures by chance, and says what that region costs."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import binom

from client_ray.arrays import Floats, Mask
from client_ray.base import Iteration, Verdict
from client_ray.convergence import criteria
from client_ray.runs.records import Cut
from client_ray.runs.table import EvaluationTable
from client_ray.surrogates.emulator import Emulator
from client_ray.truth.budget import answered, commonest_failure

# A failure that comes back at two neighbours, this share of the way to a draw, is no accident.
_NUDGE, _RETRIES = 0.01, 2
# Calls that time out are dear, so few are tried again at once.
_AT_ONCE = 4
_MOST_TESTED, _FEWEST_TESTED, _CLUSTER_RISK = 500, 4, 1e-3


def lost_calls(this: Iteration, verdict: Verdict) -> Verdict:
    """Do timeouts or crashes hide part of the posterior? More calls would not help, so it ends."""
    table, settings, surrogate = this.truth.table(), this.settings, this.surrogate
    beyond = table[~table.ok & surrogate.fails(table.points)]
    if this.samples.edge_share and len(beyond):
        status, reason = commonest_failure(beyond)
        verdict = verdict.adding(
            cut=Cut(share=this.samples.edge_share, status=status, reason=reason)
        )
    lost, change = table[~answered(table)], verdict.value("stability")
    unsettled = change is None or change > criteria.ROUGHLY_STABLE * settings.r_minus_1
    if settings.accept_cut or len(lost) == 0 or unsettled or this.truth.limit:
        return verdict
    heights = this.log_posterior(lost.points)
    inside = (heights >= this.level(criteria.FAR_TAIL)) & ~surrogate.fails(lost.points)
    hidden = _persistent(this, lost.points[inside][np.argsort(-heights[inside])], answered)
    if hidden == 0:
        return verdict.adding(criteria.criterion("lost_calls", 0, 0))
    status, reason = commonest_failure(lost[inside])
    cure = "Raise `timeout`" if status == "timeout" else "Mend that"
    remedy = f"Most often: {reason}. {cure}, or set accept_cut=true to give it zero probability."
    verdict = verdict.adding(criteria.criterion("lost_calls", hidden, 0, remedy))
    return verdict.ending(this.truth.limit or ("timeout" if status == "timeout" else "accept_cut"))


def unexplained_failures(this: Iteration, refitted: Emulator) -> int:
    """Fresh draws in a failing region that even the `refitted` edge leaves in; and clusters."""
    fresh = this.truth.results(this.calls)
    failed = fresh.points[~fresh.ok & np.isin(fresh.purpose, ("check", "tail"))]
    clustered = _are_clustered(this.truth.training_table(), refitted, this.samples.draws)
    return clustered or _persistent(this, failed[~refitted.fails(failed)], lambda table: table.ok)


def _persistent(this: Iteration, points: Floats, works: Callable[[EvaluationTable], Mask]) -> int:
    """Try neighbours of the failed `points` in turn, until some keep failing. How many do."""
    draws = this.samples.draws
    reach = _NUDGE * (np.ptp(np.vstack([draws, points]), axis=0) + 1e-300)

    def unresolved(points: Floats) -> Floats:
        table = this.truth.table()
        distances = cdist(points / reach, table.points[works(table)] / reach, "chebyshev")
        return points[distances.min(axis=1) > 1]

    while len(suspects := unresolved(points)[:_AT_ONCE]):
        for _ in range(_RETRIES):
            nudged = suspects + _NUDGE * (this.rng().choice(draws, len(suspects)) - suspects)
            this.submit([("edge", point[None]) for point in nudged])
            this.truth.wait()
            suspects = unresolved(suspects)
        if len(suspects):
            return len(suspects)
    return 0


def _are_clustered(table: EvaluationTable, surrogate: Emulator, draws: Floats) -> int:
    """1 if failures within the posterior's range, that the edge leaves, neighbour each other."""
    within = (table.points >= draws.min(axis=0)) & (table.points <= draws.max(axis=0))
    used = table.leads & within.all(axis=1) & (table.purpose != "edge")
    left = table[used & ~surrogate.fails(table.points)]
    z, failed = surrogate.whiten(left.points), np.flatnonzero(~left.ok)
    tested = failed[-_MOST_TESTED:]
    if len(tested) < _FEWEST_TESTED:
        return 0
    nearest = np.argpartition(cdist(z[tested], z), 1)[:, 1]
    # Neighbours are often mutual, so only half the pairs count as independent.
    alike = np.sum(~left.ok[nearest]) // 2
    return int(binom.sf(alike - 1, len(tested) // 2, len(failed) / len(left)) < _CLUSTER_RISK)
