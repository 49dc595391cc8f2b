"""How far a run is from its aim, and about how long it still has to go."""

import numpy as np

from client_ray.runs.records import Summary

_RECENT = 4
"""Iterations that set the pace and the rate of learning."""
_FARTHEST = 30.0
"""An error more than this many times its aim says little about the way there."""
_POWERS = (1.0, 4.0)
"""A few noisy errors can give any p in error ∝ calls^−p. Runs that converge lie between these."""
_CLOSING = 2
"""Iterations at least: one to see the posterior settle, and one to check it."""


def present_error(summary: Summary) -> float | None:
    """The stated error in σ or, between checks, the rough one from a batch's few fresh draws."""
    rough = summary.check.interval_shift if summary.check else None
    error = rough if summary.error is None else summary.error
    return error if error is not None and np.isfinite(error) else None


def seconds_left(summary: Summary, aim: float) -> float | None:
    """From the end of the last iteration; None if there is no telling.

    The error is taken to fall as a power of the theory calls, and those to come at the same pace.
    """
    recent, error = summary.history[-_RECENT:], present_error(summary)
    if summary.converged or summary.limit or len(recent) < 2 or error is None:
        return None
    if (excess := error / aim) > _FARTHEST:
        return None
    seconds = recent[-1].seconds.total - recent[0].seconds.total
    calls = recent[-1].theory_calls - recent[0].theory_calls
    closing = _CLOSING * seconds / (len(recent) - 1)
    measured = [
        (one.theory_calls, one.chi2_rms) for one in recent if one.theory_calls and one.chi2_rms
    ]
    if excess <= 1:
        return closing
    if len({count for count, _ in measured}) < 2:
        return None
    log_calls, log_errors = np.log(measured).T
    power = np.clip(-np.polyfit(log_calls, log_errors, 1)[0], *_POWERS)
    more = recent[-1].theory_calls * (excess ** (1 / power) - 1)
    return max(closing, float(more * seconds / calls))
