"""Does the process match the theory code? Without one: does the network match the true calls?"""

import math

from client_ray.runs.records import Criterion
from client_ray.verdict.criteria import (
    COMBINED_RMS,
    EXPECTED_RMS,
    PEAK_SHARE,
    capped_rms,
    criterion,
    rms_limit,
    typical_error,
)
from client_ray.verdict.evidence import Evidence


def ask(evidence: Evidence, accuracy: float) -> list[Criterion]:
    """By what the fit expects of itself, and then by the check's fresh calls."""
    found, check, replayed = [], evidence.check, evidence.replayed
    allowed = EXPECTED_RMS * accuracy
    if replayed:
        typical, limit = typical_error(evidence.errors), evidence.allowed(EXPECTED_RMS, accuracy)
        found.append(criterion("theory", "expected_error", typical, limit))
        peak = replayed.peak_errors[0]
        found.append(criterion("theory", "peak_error", peak, PEAK_SHARE * limit))
        both = [capped_rms(errors, accuracy) for errors in (evidence.errors, replayed.draws.errors)]
        allowed = max(COMBINED_RMS * accuracy, math.hypot(*both))
    elif (expected := evidence.expected) is not None:
        found.append(criterion("theory", "expected_error", capped_rms(expected, accuracy), allowed))
    measured = capped_rms(check.errors, accuracy, check.weights) if check else None
    limit = rms_limit(allowed / accuracy, evidence.noise, accuracy)
    return [*found, criterion("theory", "chi2_rms", measured, limit)]
