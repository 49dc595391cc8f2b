"""Every limit of the verdict, as docs/verdict.md tabulates them. `a` is the setting `accuracy`."""

import math

import numpy as np

from client_ray.arrays import Floats
from client_ray.runs.records import CRITERIA, Criterion, Question

# Limits, in units of a.
EXPECTED_RMS = 2.4
"""An error in χ² that, without structure, moves no interval by a."""
COMBINED_RMS = 3.2
"""Of the process and the network together. Four errors in five are then within 4a."""
PEAK_SHARE = 0.5
"""At the best fit, of the process's limit elsewhere."""
MASS_AT_WALLS = 1 / 25
"""So much mass in one tail moves a 95% interval by a/6."""
UNCERTAIN_MASS = 1 / 6
STORED_EXCESS = 16.0
"""The largest of thousands of errors may well be five times their rms."""
REPLAYED_EXCESS = 32.0
"""The errors of a network that is fitted to replays have longer tails."""
DERIVED_RMS = 0.7
"""Half of the squared error that is allowed in all."""
BEFORE_CHAIN = 0.95
"""The rest, 0.31 in quadrature, is what a chain of about 50,000 effective samples needs."""
MOST_NOISE = 6.0
"""No more scatter than this is put down to the likelihood itself."""
LARGEST_ERROR = 10
"""In an rms. Uncapped, a sliver of the posterior would outweigh its probability."""

CHECK_MARGIN = 4 / 3
"""A check measures an rms only to a fifth, so its limit lies above that of the expected error."""
RISK, CHAIN_RISK = 0.1, 0.05
"""The chances that the process's part of the stated error is exceeded, and the chain's."""
STANDARD_ERRORS = 1.5
"""No shift is stated as less than this many of its own standard errors."""

_UNTESTED = "The surrogate has not been shown to match the true likelihood."
_MIXING = "Separate modes or a very thin shape slow the walkers; a change of parameters may help."
_ADVICE = {
    "expected_error": "Fits that match the calls equally well still disagree on the posterior.",
    "chi2_rms": "The surrogate misses the true χ² by too much.",
    "network_error": "The network does not match the likelihood. Try a larger `layer_size`.",
    "peak_error": "The χ² of the best fit is not yet known well enough.",
    "network_peak": "The network misses the likelihood at the best fit.",
    "network_tails": "The network underrates a replayed point. It may miss a tail or a mode.",
    "failed_replays": "The likelihood fails on modelled outputs where no true call has failed.",
    "stability": "The posterior has not been seen to settle from one iteration to the next.",
    "chain_agreement": f"The walkers and the weights put the mass in different places. {_MIXING}",
    "effective_samples": f"The chain mixes too slowly. {_MIXING}",
    "walls": "The posterior reaches past the region that was explored.",
    "edge_motion": "It is not yet clear where the likelihood stops working.",
    "lost_calls": "The likelihood gives no answer in part of the posterior.",
    "unexplained_failures": "The likelihood fails in part of the posterior whose edge was not "
    "learned. Resume with a higher limit, or exclude that part with a prior.",
    "stored_points": "An evaluated point is more probable than the surrogate says. "
    "It may miss a tail or a mode.",
    "derived": "A derived parameter is not learned well enough. Compute it from the chain, or "
    "set require_derived=false to converge without it.",
    "interval_shift": "The surrogate's error could move an interval by more than `accuracy`.",
    "error": "The chain's own noise is too large. Raise `effective_samples`.",
}


def criterion(
    question: Question, id: str, value: float | None, limit: float, remedy: str = ""
) -> Criterion:
    """A `value` of None is unknown, and fails."""
    untested = value is None and id == "chi2_rms"
    return Criterion(
        id=id,
        question=question,
        name=CRITERIA[id],
        value=value if value is not None and math.isfinite(value) else None,
        limit=limit,
        passed=value is not None and bool(value <= limit),
        advice=_UNTESTED if untested else f"{_ADVICE[id]} {remedy}".strip(),
    )


def capped_rms(errors: Floats, accuracy: float, weights: Floats | None = None) -> float:
    """A NaN among the `errors` in χ² counts as the largest."""
    capped = np.fmin(np.abs(errors), LARGEST_ERROR * accuracy)
    return float(np.sqrt(np.average(capped**2, weights=weights))) if capped.size else 0.0


def typical_error(errors: Floats) -> float:
    """The σ of the normal distribution that has as many of the `errors` within 1.28σ: 4 in 5.

    It leaves the far tail to the stated error, which knows what that does to an interval.
    """
    return float(np.quantile(np.abs(errors), 0.8)) / 1.28 if errors.size else math.inf


def rms_limit(expected: float, noise: float, accuracy: float) -> float:
    """Of a check, where `expected` × a may be expected. A fit reports a fifth too little noise."""
    return math.hypot(CHECK_MARGIN * expected * accuracy, 1.25 * min(noise, MOST_NOISE * accuracy))
