"""What the networks' misses at unseen replays ask of the next training."""

import numpy as np

from client_ray.methods.outputs.errors import LOST, is_far_off
from client_ray.network.tasks import Need
from client_ray.verdict.criteria import EXPECTED_RMS, typical_error
from client_ray.verdict.evidence import Evidence


def training_need(last: Evidence | None, misfits: list[float], accuracy: float) -> Need:
    """`misfits` are the typical errors of the networks so far, at replays they had not seen."""
    if last is None:
        return "rough"
    # A network that was bent to fit another region recovers more slowly than a new one learns.
    if misfits[-1] > LOST and (last.change or np.inf) > 1:
        return "afresh" if _found_higher_ground(last) else "rough"
    process, allowed = typical_error(last.errors), last.allowed(EXPECTED_RMS, accuracy)
    # Training hard is wasted while the next calls will change more than it could.
    share = 2.0 if is_far_off(last, accuracy) else 0.8
    if process > allowed and misfits[-1] < max(allowed, share * process):
        return "rough"
    is_stuck = has_stalled(misfits, 3) and min(misfits[-3:]) > allowed
    return "deeper" if is_stuck and process <= allowed else "fine"


def _found_higher_ground(evidence: Evidence) -> bool:
    """Otherwise the posterior has only leapt to a false peak, and a new network would grow one."""
    assert evidence.replayed
    rows = evidence.replayed.rows
    best = rows.log_likelihood[rows.ok].max(initial=-np.inf)
    return bool(2 * (best - evidence.surrogate.fit.peak) > LOST)


def is_lost(evidence: Evidence) -> bool:
    """Whether the network is too far off to say where calls should go."""
    assert evidence.replayed and evidence.expected is not None
    misfits, expected = np.abs(evidence.replayed.draws.errors), np.median(evidence.expected)
    return bool(misfits.size and np.median(misfits) > max(LOST, float(expected)))


def stays_lost(evidence: Evidence, misfits: list[float]) -> bool:
    """Whether the last two networks were lost, and the posterior leapt by many σ between them."""
    return len(misfits) > 1 and min(misfits[-2:]) > LOST and evidence.has_leapt


def has_stalled(misfits: list[float], turns: int) -> bool:
    """Whether the last `turns` networks have not gained a tenth."""
    return len(misfits) > turns and min(misfits[-turns:]) > 0.9 * misfits[-turns - 1]


def network_aim(last: Evidence | None, setbacks: int, accuracy: float) -> float:
    """The misfit at which training may stop: a part of the process's error, until that is small.

    A typical misfit says nothing of a small mode or an arm. So the aim halves with each of the
    `setbacks` after the first: the iterations in a row in which only the network was at fault.
    """
    expected = last.expected if last else None
    aim = max(accuracy / 2, 0.5 if expected is None else min(float(np.median(expected)) / 4, 0.5))
    return aim / 2 ** max(setbacks - 1, 0)
