"""The process's variance, carried through the network's gradient to an error in χ²."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from client_ray.arrays import Floats
from client_ray.methods.outputs.model import Model
from client_ray.network.emulator import Emulator
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import Draws
from client_ray.verdict.arms import Arms
from client_ray.verdict.criteria import EXPECTED_RMS, typical_error
from client_ray.verdict.evidence import Evidence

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
