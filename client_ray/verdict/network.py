"""Does the network match the likelihood, at replays that it has not seen?"""

import math

import numpy as np

from client_ray.runs.records import Criterion
from client_ray.verdict.criteria import (
    COMBINED_RMS,
    EXPECTED_RMS,
    PEAK_SHARE,
    REPLAYED_EXCESS,
    UNCERTAIN_MASS,
    criterion,
    typical_error,
)
from client_ray.verdict.evidence import Evidence


def ask(evidence: Evidence, accuracy: float) -> list[Criterion]:
    """The network may have what the process leaves of the error that is allowed to both."""
    if (replayed := evidence.replayed) is None:
        return []
    limit = evidence.allowed(EXPECTED_RMS, accuracy)
    process = min(typical_error(evidence.errors), limit)
    allowed = math.sqrt(evidence.allowed(COMBINED_RMS, accuracy) ** 2 - process**2)
    rms = typical_error(replayed.draws.errors)
    # A warm draw has a weight, so the stated error knows how much its miss matters.
    rows = replayed.rows[~np.isin(replayed.rows.call, replayed.warm.table.call)]
    excess = evidence.excess(rows.points, rows.log_likelihood).max()
    return [
        criterion("network", "network_error", rms, allowed),
        criterion("network", "network_peak", replayed.peak_errors[1], PEAK_SHARE * limit),
        criterion("network", "network_tails", excess, REPLAYED_EXCESS * accuracy),
        criterion("network", "failed_replays", replayed.failed, UNCERTAIN_MASS * accuracy),
    ]
