"""Every limit of the verdict, as docs/verdict.md tabulates them. `a` is the setting `accuracy`."""

import math

from client_ray.runs.records import CRITERIA, Criterion
from client_ray.settings import Settings

# Limits, in units of a.
WALL_SHARE = 1 / 25
"""So much mass in one tail moves a 95% interval by a/6."""
EDGE_MOTION = 1 / 6
EXPECTED_RMS = 2.4
"""An error in χ² without structure that a check passes nine times in ten."""
CHECKED_RMS = 3.2
"""Twenty-four draws measure an rms to a fifth, so this is well above `EXPECTED_RMS`."""
STORED_EXCESS = 16.0
"""The largest of thousands of errors may well be five times their rms."""
DERIVED_RMS = 0.7
"""Half of the squared error that is allowed in all."""
BEFORE_CHAIN = 0.95
"""The rest, 0.31 in quadrature, is what a chain of about 50,000 effective samples needs."""
MOST_NOISE = 6.0
"""No more scatter than this is put down to the likelihood itself."""
KNOWN_MODE = 4.0
"""The expected error at which the posterior is known well enough to look around it."""

CHECK_SIZE = 1.2
"""Slow calls in a check, times a. The mass that can hide between the draws falls as their count."""
SMALLEST_CHECK = 16
"""Fewer draws say too little of their own scatter."""
SAME_SURROGATE = 0.6
"""The share of the rms limit by which an earlier surrogate may differ, for its draws to count."""
NOISE_MARGIN = 1.25
"""A fit takes up part of the noise, and so reports too little."""
STANDARD_ERRORS = 1.5
"""No shift is stated as less than this many of its own standard errors."""
CHAIN_RISK = 0.1
"""The chance that the chain's noise, in any interval, exceeds what is stated."""
NOISE_PEAK = 4.0
"""The largest of thousands of noisy values, in standard deviations."""
NEAR_WALL = 0.5
"""In σ. A draw this near a wall of the region presses on it."""
ROUGHLY_STABLE = 10
"""In units of `r_minus_1`. From here on it is clear enough where the posterior lies."""
FAR_TAIL = 0.999
"""The share of the posterior in which a lost call matters."""
STUCK_WALKERS = 0.002
HALVES_R_MINUS_1 = 0.01

_UNTESTED = "The surrogate has not been shown to match the true likelihood."
_MIXING = "Separate modes or a very thin shape slow the walkers; a change of parameters may help."
_ADVICE = {
    "stability": "The posterior has not been seen to settle from one iteration to the next.",
    "walls": "The posterior reaches past the region that was explored.",
    "edge_motion": "It is not yet clear where the likelihood stops working.",
    "expected_error": "Fits that match the points equally well still disagree on the posterior.",
    "lost_calls": "The likelihood gives no answer in part of the posterior.",
    "stored_points": "An evaluated point is more probable than the surrogate says. "
    "It may miss a tail or a mode.",
    "chi2_rms": "The surrogate misses the true χ² by too much.",
    "unexplained_failures": "The likelihood fails in part of the posterior whose edge was not "
    "learned. Resume with a higher limit, or exclude that part with a prior.",
    "derived": "A derived parameter is not learned well enough. Compute it from the chain, or "
    "set require_derived=false to converge without it.",
    "interval_shift": "The surrogate's error could move an interval by more than `accuracy`.",
    "error": "The chain's own noise is too large. Raise `effective_samples`.",
    "effective_samples": f"The chain mixes too slowly. {_MIXING}",
    "chain_halves": f"The chain, or the weights of its modes, had not settled. {_MIXING}",
    "chain_agreement": f"Two chains of one surrogate differ, so one missed a mode. {_MIXING}",
    "stuck_walkers": f"Some walkers never moved. {_MIXING}",
}


def criterion(id: str, value: float | None, limit: float, remedy: str = "") -> Criterion:
    """A `value` of None is unknown, and fails."""
    untested = value is None and id != "stability"
    return Criterion(
        id=id,
        name=CRITERIA[id],
        value=value if value is not None and math.isfinite(value) else None,
        limit=limit,
        passed=value is not None and bool(value <= limit),
        advice=_UNTESTED if untested else f"{_ADVICE[id]} {remedy}".strip(),
    )


def expected_limit(misfit: float, settings: Settings) -> float:
    """Calls wait for what they can improve. A network's `misfit` need only let a check pass."""
    accuracy = settings.accuracy
    return min(math.hypot(EXPECTED_RMS * accuracy, misfit), CHECKED_RMS * accuracy)


def rms_limit(noise: float, settings: Settings) -> float:
    return math.hypot(CHECKED_RMS, NOISE_MARGIN * _capped(noise, settings)) * settings.accuracy


def excess_limit(noise: float, settings: Settings) -> float:
    return (STORED_EXCESS + NOISE_PEAK * _capped(noise, settings)) * settings.accuracy


def check_size(rms: float, settings: Settings) -> int:
    """Scatter is not forgiven in the intervals, but averaged out by more draws."""
    averaging = max((_capped(rms, settings) / EXPECTED_RMS) ** 2, 1)
    return max(round(CHECK_SIZE / settings.accuracy * averaging), SMALLEST_CHECK)


def _capped(noise: float, settings: Settings) -> float:
    return min(noise / settings.accuracy, MOST_NOISE)
