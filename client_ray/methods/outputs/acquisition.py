"""The true calls that a verdict asks of the model of the outputs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.methods.failures import edge_probes
from client_ray.methods.modes import underrated
from client_ray.methods.outputs.errors import is_far_off, sensitivity
from client_ray.methods.outputs.goal import Goal
from client_ray.methods.outputs.limits import Limits
from client_ray.methods.outputs.model import Model
from client_ray.methods.outputs.replays import best_walker
from client_ray.methods.outputs.variance_reduction import most_informative
from client_ray.runs.budget import Batch, Plan, Truth, failure_kinds
from client_ray.settings import Settings
from client_ray.verdict.criteria import UNCERTAIN_MASS
from client_ray.verdict.elsewhere import near_walls
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

# Calls that try failed replays; the most that place a limit at once.
_PROBES, _MOST_SECTIONS = 3, 15
# In χ²: some call is to lie this near the best fit.
_NEAR_PEAK = 1.0


def next_calls(
    evidence: Evidence,
    verdict: Verdict,
    goal: Goal,
    model: Model,
    limits: Limits,
    truth: Truth,
    settings: Settings,
) -> Batch:
    """As many as the process expects to need, up to a share of those so far."""
    draws, pool = evidence.draws.points, max(truth.evaluators.size, 1)
    # While the process is far off, all the calls of a doubled batch will be needed.
    growth = settings.batch_growth * (2 if is_far_off(evidence, settings.accuracy) else 1)
    size = max(int(growth * len(model.calls)), int(np.sum(~model.space.fast)) + 2)
    probes = np.vstack([draws[:0], *_probes(evidence, verdict, truth, size)])
    peak = _peak(evidence, verdict, truth, settings.accuracy)
    # These are draws, so they also show whether a penalty is a wall.
    plain = np.vstack([peak, _failed_replays(evidence, verdict, truth)])
    planned = np.vstack([probes, plain])
    if _underrates(evidence, model, truth, settings):
        goal = replace(goal, typical=0.0)
    # The calls of a failed check teach as well.
    most = size - (len(evidence.check.calls) if evidence.check else 0)
    calls = [*Batch.of("edge", probes).calls, *Batch.of("learn", plain).calls]
    for point, errors in _informative(evidence, model, limits, truth, planned, settings.candidates):
        if len(calls) % pool == 0 and (len(calls) >= most or goal.is_met(errors, len(calls))):
            break
        calls += Batch.of("learn", point[None]).calls
    return Batch(calls, unfinished=len(calls) // 8 if pool > 8 else 0)


def _peak(evidence: Evidence, verdict: Verdict, truth: Truth, accuracy: float) -> Floats:
    """The best fit, if it needs a call. Its χ² is quoted, so it must not rest on far calls."""
    best, density = best_walker(evidence.surrogate, evidence.draws), evidence.surrogate.log_density
    gap = 2 * (density(best)[0] - density(truth.table().points).max())
    is_due = gap > _NEAR_PEAK and not is_far_off(evidence, accuracy)
    return best[: int(is_due or "peak_error" in verdict.failed)]


def _underrates(evidence: Evidence, model: Model, truth: Truth, settings: Settings) -> bool:
    """Whether the process is to blame for a true point that is more probable than predicted."""
    points = underrated(evidence, truth.table(), settings.accuracy)
    excess = evidence.excess(points, model.replay(points, truth.evaluators).log_likelihood)
    return bool(np.any(excess < evidence.excess_limit(settings.accuracy) / 2))


def place_limit(evidence: Evidence, limits: Limits, truth: Truth, accuracy: float) -> Plan[None]:
    """Bisect the draws that may lie beyond a limit, until too few are left to move an interval."""
    draws = evidence.draws.points
    uncertain = draws[limits.may_fail(draws)]
    uncertain = uncertain[np.argsort(limits.depth(uncertain))]
    sections = min(max(truth.evaluators.size, 1), _MOST_SECTIONS) + 1
    while len(uncertain) > UNCERTAIN_MASS * accuracy * len(draws) / 2 and not truth.limit:
        parts = np.array_split(uncertain, min(sections, len(uncertain) // 2 + 1))
        rows = yield Batch.of("edge", np.array([part[0] for part in parts[1:]]))
        uncertain = parts[int(rows.ok.sum())]


def _probes(evidence: Evidence, verdict: Verdict, truth: Truth, size: int) -> list[Floats]:
    """Calls for what the process's variance knows nothing of: walls and edges."""
    draws, slow, found = evidence.draws.points, ~truth.space.fast, []
    if "walls" in verdict.failed:
        near, offsets = near_walls(evidence) & slow, np.abs(draws - np.median(draws, axis=0))
        found.append(draws[np.argmax(near * offsets, axis=0)[near.mean(axis=0) > 0.001]])
    if "edge_motion" in verdict.failed or verdict.blames("elsewhere"):
        found.append(edge_probes(evidence, size if evidence.surrogate.fit.edge else 0))
    return found


def _failed_replays(evidence: Evidence, verdict: Verdict, truth: Truth) -> Floats:
    """Some points at which replays fail in a way that no true call has confirmed."""
    assert evidence.replayed
    failed, table = evidence.replayed.rows[~evidence.replayed.rows.ok], truth.table()
    unconfirmed = ~np.isin(failure_kinds(failed), failure_kinds(table[~table.ok]))
    points = failed.points[unconfirmed | (evidence.surrogate.fit.edge is None)]
    return points[: _PROBES * ("failed_replays" in verdict.failed)]


def _informative(
    evidence: Evidence,
    model: Model,
    limits: Limits,
    truth: Truth,
    planned: Floats,
    candidates: int,
) -> Iterator[tuple[Floats, Floats]]:
    """Points in order of merit, each with the errors in χ² at the `arms` without it.

    Calls must follow the 95% limits and the best fit, so the aims are not the bulk alone.
    """
    draws, slow = evidence.draws, ~model.space.fast
    arms = evidence.arms
    assert arms
    part, count = max(candidates // 4, truth.evaluators.size), len(arms.points)
    coldest = draws.tempered[min(draws.tempered)]
    aims = np.vstack([arms.points, draws.points[:part], coldest[: part // 20]])
    response = np.sum(sensitivity(evidence.surrogate, aims) ** 2, axis=1)
    variance = model.process.variance(aims[:, slow])
    # Errors count in full up to about 1 in χ², and beyond that relatively.
    weights = response / np.sqrt(1 + response * variance)
    weights[:count] *= part / count
    # As much again goes to where they may misplace most mass.
    at_stake = arms.misplaced(np.sqrt(response * variance)[:count]) + 1e-300
    weights[:count] += (
        weights @ variance * at_stake / at_stake.sum() / (variance[:count] + model.process.noise)
    )

    worst = arms.points[np.argsort(-at_stake)[: part // 20]]
    choices = distinct_rows(
        np.vstack([draws.points[-part:], draws.warm[-part:], worst, coldest[-1:]])
    )
    choices, table = choices[~limits.may_fail(choices)], truth.table()
    failed = table.points[table.first & ~table.ok]
    failed = failed[~limits.explain(failed)][-100:]
    checked = np.isin(table.call, evidence.check.calls if evidence.check else ())
    known = np.vstack([table.points[checked & table.first & table.ok], planned])
    both = np.vstack([failed, known, choices])
    # A call next to one that failed would be wasted, so those count as made, but gain nothing.
    taken = len(failed) + len(known)
    ranked = most_informative(model.process, both[:, slow], aims[:, slow], weights, taken)
    for turn, (index, left) in enumerate(ranked):
        if turn == len(failed):
            unit = response * variance / (left + 1e-300)
        if turn >= taken:
            yield both[index], np.sqrt(unit * left)[:count]
