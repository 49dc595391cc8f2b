"""Is there mass elsewhere: past a wall or an edge, in lost calls, or in another mode?"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import binom

from client_ray.arrays import Floats, Mask
from client_ray.runs.budget import Truth, answered, commonest_failure
from client_ray.runs.records import Criterion
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.verdict.criteria import MASS_AT_WALLS, UNCERTAIN_MASS, criterion
from client_ray.verdict.evidence import Evidence

# A failure that comes back at two neighbours, this share of the way to a draw, is no accident.
NUDGE, RETRIES = 0.01, 2
# The share of the posterior in which a failed call matters.
_FAR_TAIL = 0.999
_CLUSTER_RISK = 1e-3


def ask(evidence: Evidence, truth: Truth, settings: Settings) -> list[Criterion]:
    accuracy, table = settings.accuracy, truth.table()
    good = table[table.ok]
    cure = "Resume, or bound an open parameter."
    cure = cure if settings.region == "moving" else "Raise `box_sigmas`, or set region=moving."
    at_walls = near_walls(evidence).any(axis=1).mean()
    found = [criterion("elsewhere", "walls", at_walls, MASS_AT_WALLS * accuracy, cure)]
    if evidence.surrogate.has_edge or evidence.may_fail.any():
        uncertain = evidence.may_fail.mean() + newly_cut(evidence).mean()
        uncertain += evidence.wrongly_cut.shares.sum() if evidence.wrongly_cut else 0.0
        found.append(criterion("elsewhere", "edge_motion", uncertain, UNCERTAIN_MASS * accuracy))

    failed, failed_neighbours = open_failures(evidence, truth, settings)
    # Once a check has retried them, only a limit on calls can have left failures undecided.
    failed = failed[(failed_neighbours >= RETRIES) | (evidence.check is not None)]
    lost = ~answered(failed) & (not settings.accept_cut)
    if not settings.accept_cut and not answered(table).all():
        found.append(criterion("elsewhere", "lost_calls", int(lost.sum()), 0, _cure(failed[lost])))
    if evidence.check:
        unexplained = int(np.sum(~lost)) + _are_clustered(evidence, table)
        found.append(criterion("elsewhere", "unexplained_failures", unexplained, 0))

    excess = evidence.excess(good.points, good.log_likelihood).max(initial=0)
    limit = evidence.excess_limit(accuracy)
    return [*found, criterion("elsewhere", "stored_points", excess, limit)]


def near_walls(evidence: Evidence) -> Mask:
    """For each draw and parameter, whether it is within half a σ of a wall of the region."""
    points = evidence.draws.points
    return evidence.surrogate.near_walls(points, points.std(axis=0) / 2)


def newly_cut(evidence: Evidence) -> Mask:
    """The last iteration's draws that lie beyond this one's edge."""
    return evidence.surrogate.fails((evidence.earlier or evidence.draws).points)


def open_failures(
    evidence: Evidence, truth: Truth, settings: Settings
) -> tuple[EvaluationTable, Floats]:
    """Failures in the posterior with no edge to explain them and no good neighbour, the most
    probable first; and how many of each one's neighbours have failed too.

    They are the lost calls, and the failed draws of this surrogate's check.
    """
    table = truth.table()
    lost = ~answered(table) & (not settings.accept_cut)
    checked = np.isin(table.call, evidence.check.calls if evidence.check else [])
    rows = np.flatnonzero(lost | checked & ~table.ok)
    heights = evidence.surrogate.log_posterior(table.points[rows])
    inside = (heights >= evidence.level(_FAR_TAIL)) & ~_explained(evidence, table)[rows]
    rows = rows[inside][np.argsort(-heights[inside])]
    reach = NUDGE * (np.ptp(np.vstack([evidence.draws.points, table.points[rows]]), 0) + 1e-300)
    near = cdist(table.points[rows] / reach, table.points / reach, "chebyshev") <= 1
    works = np.where(lost[rows, None], answered(table), table.ok)
    undecided = ~(near & works).any(axis=1)
    # What failed before a resume may have been put right since.
    again = near & (table.call >= truth.first_call) & (np.arange(len(table)) != rows[:, None])
    return table[rows[undecided]], again[undecided].sum(axis=1, dtype=float)


def _explained(evidence: Evidence, table: EvaluationTable) -> Mask:
    explained = ~table.ok & np.isin(table.call, evidence.explained)
    explained[~table.ok] |= evidence.surrogate.fails(table.points[~table.ok])
    return explained


def _cure(lost: EvaluationTable) -> str:
    if len(lost) == 0:
        return ""
    status, reason = commonest_failure(lost)
    cure = "Raise `timeout`" if status == "timeout" else "Mend that"
    return f"Most often: {reason}. {cure}, or set accept_cut=true to give it zero probability."


def _are_clustered(evidence: Evidence, table: EvaluationTable) -> bool:
    """Whether unexplained failures within the posterior's range neighbour each other."""
    draws = evidence.draws.points
    within = ((table.points >= draws.min(axis=0)) & (table.points <= draws.max(axis=0))).all(axis=1)
    used = table.first & answered(table) & within & (table.purpose != "edge")
    left = table[used & ~_explained(evidence, table)]
    z, failed = evidence.surrogate.inputs(left.points), np.flatnonzero(~left.ok)
    tested = failed[-500:]
    if len(tested) < 4:
        return False
    nearest = np.argpartition(cdist(z[tested], z), 1)[:, 1]
    # Neighbours are often mutual, so only half the pairs count as independent.
    alike = np.sum(~left.ok[nearest]) // 2
    return bool(binom.sf(alike - 1, len(tested) // 2, len(failed) / len(left)) < _CLUSTER_RISK)
