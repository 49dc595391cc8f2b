"""How far intervals move, in σ, when fresh posterior draws are reweighted to the truth.

The `errors` are in χ². Shifts are to first order in them, and upper limits at two standard errors.
"""

import numpy as np
from scipy.special import chndtrinc, ndtr

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable

# With fewer calls, their scatter says too little about the standard error.
_FEWEST_CALLS = 20


def measured_shift(draws: EvaluationTable, errors: Floats, columns: Mask) -> float:
    """The largest of any one parameter among `columns`, through its mean, width or skew."""
    if draws.leads.sum() < _FEWEST_CALLS:
        return np.inf
    z = _standardised(draws.points[:, columns])
    # Each is scaled to the credible metric that it causes; skew moves only the 95% interval.
    moments = np.hstack([z, (z**2 - 1) / 2, (z**3 - 3 * z) / 4])
    changes, standard_errors = _changes(draws, errors, moments)
    return float(np.max(np.abs(changes) + 2 * standard_errors))


def joint_shift(draws: EvaluationTable, errors: Floats, columns: Mask) -> float:
    """The largest of the mean of any combination of `columns`, such as a derived parameter."""
    if draws.leads.sum() < max(_FEWEST_CALLS, 3 * columns.sum()):
        return np.inf
    white = np.linalg.qr(_standardised(draws.points[:, columns]))[0] * np.sqrt(len(draws))
    changes, standard_errors = _changes(draws, errors, white)
    variance = np.mean(standard_errors**2) + 1e-300
    # The squared length of k noisy components follows a noncentral χ². Shorter than is typical
    # of pure noise, it would give too hopeful a limit.
    length = max(changes @ changes / variance, len(changes))
    return float(np.sqrt(variance * chndtrinc(length, len(changes), ndtr(-2))))


def means_by_call(table: EvaluationTable, values: Floats) -> Floats:
    """(rows, k) -> (calls, k)."""
    starts = np.flatnonzero(table.leads)
    return np.add.reduceat(values, starts) / np.diff(starts, append=len(table))[:, None]


def _standardised(points: Floats) -> Floats:
    return (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)


def _changes(draws: EvaluationTable, errors: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """Of the means of `moments` (rows, k), and their standard errors."""
    # Only whole calls are independent.
    means = means_by_call(draws, (errors - errors.mean())[:, None] / 2 * moments)
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))
