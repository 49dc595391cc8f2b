"""The process's variance, carried through the network's gradient to an error in χ²."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from client_ray.arrays import Floats
from client_ray.methods.modes import underrated
from client_ray.methods.outputs.model import Model
from client_ray.network.emulator import Emulator
from client_ray.network.tasks import Need
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import Draws
from client_ray.verdict.arms import Arms
from client_ray.verdict.criteria import EXPECTED_RMS, typical_error
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

_DRAWS, _MEMBERS = 1500, 200
LOST = 3.0
"""In χ²: the misfit of a network that does not know where the posterior is."""


def sensitivity(surrogate: Emulator, points: Floats) -> Floats:
    """χ²'s response to independent errors, for a predictive variance of 1: (n, k)."""
    return surrogate.network.sensitivity(surrogate.inputs(points)).T


def process_errors(surrogate: Emulator, points: Floats) -> Floats:
    """The rms error in χ² that more calls would remove: (n, d) -> (n,)."""
    variance = surrogate.network.model_variance(points)
    return np.sqrt(variance) * np.linalg.norm(sensitivity(surrogate, points), axis=1)


def plausible_errors(surrogate: Emulator, draws: Floats, rng: np.random.Generator) -> Floats:
    """Errors in χ² at the first `draws`, of the size that the process expects: (n, members)."""
    expected = process_errors(surrogate, draws[:_DRAWS])
    return expected[:, None] * rng.normal(size=(len(expected), _MEMBERS))


def arms(surrogate: Emulator, model: Model, draws: Draws, rng: np.random.Generator) -> Arms:
    points, weights = draws.warm[:_DRAWS], draws.warm_weights[:_DRAWS]
    slow, response = points[:, ~model.space.fast], sensitivity(surrogate, points)
    covariance = model.process.covariance(slow, slow) * (response @ response.T)
    # Rounding leaves the matrix indefinite, so its root is pivoted and cut short.
    root, order, rank, _ = dpstrf(covariance, lower=True, tol=1e-4 * np.median(np.diag(covariance)))
    errors = np.empty((len(slow), _MEMBERS))
    errors[order - 1] = np.tril(root[:, :rank]) @ rng.normal(size=(rank, _MEMBERS))
    depths = 2 * (surrogate.fit.peak - surrogate.extrapolated(points))
    expected = process_errors(surrogate, points)
    return Arms(points, weights / weights.sum(), depths.clip(LOST, 100), expected, errors)


def derived_errors(surrogate: Emulator, model: Model, draws: Floats) -> dict[str, Floats]:
    """At the first `draws`: the rms error of each derived parameter that the process gives."""
    assert surrogate.fit.model
    columns, scalars = model.derived_outputs
    sizes = np.linalg.norm(model.process.error_root(model.transformed[:, scalars]), axis=0)
    errors = np.sqrt(model.process.variance(draws[:_DRAWS, ~model.space.fast]))[:, None] * sizes
    names, values = model.space.learned_names, surrogate.derived(draws[:_DRAWS])
    return {
        names[column]: model.calibration * error * (values[names[column]] if sign else 1)
        for column, error, sign in zip(columns, errors.T, model.signs[scalars], strict=True)
        if column in surrogate.fit.model.columns
    }


def surprise(
    surrogate: Emulator, model: Model, fresh: EvaluationTable, evaluators: Evaluators
) -> float:
    """The rms of the process's errors at `fresh` calls, each over the error that it expected."""
    misses = 2 * (fresh.log_likelihood - model.replay(fresh.points, evaluators).log_likelihood)
    expected = np.hypot(process_errors(surrogate, fresh.points), model.noise)
    return float(np.sqrt(np.mean(np.nan_to_num(misses / expected, nan=10.0) ** 2)))


def is_far_off(evidence: Evidence, accuracy: float) -> bool:
    """Whether the process's error is more than twice what the verdict allows."""
    return typical_error(evidence.errors) > 2 * evidence.allowed(EXPECTED_RMS, accuracy)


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


def hints_at_a_mode(evidence: Evidence, verdict: Verdict, accuracy: float) -> bool:
    """Whether the network underrates some replays, though it and the process fit the posterior.

    Rows about those would take many iterations to creep up the slope of another mode.
    """
    assert evidence.replayed
    fits = typical_error(evidence.replayed.draws.errors) < evidence.allowed(EXPECTED_RMS, accuracy)
    hints = underrated(evidence, evidence.replayed.rows, accuracy)
    return fits and "theory" not in verdict.questions and len(hints) > 0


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
