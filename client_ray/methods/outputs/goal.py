"""How far the next calls must lower the process's errors for the verdict to pass."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats
from client_ray.verdict.arms import Arms
from client_ray.verdict.criteria import COMBINED_RMS, EXPECTED_RMS, typical_error
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

# The share of a limit at which to aim. A near miss would cost a whole iteration.
_MARGIN = 0.85


@dataclass(frozen=True)
class Goal:
    """For the expected errors in χ² at the draws of `arms`."""

    arms: Arms
    typical: float
    misplaced: float
    """The rms change of the density. The tails may decide it, as they do an interval's ends."""
    calls: int = 0
    """The fewest that are to be made, whatever the process expects of them."""

    @classmethod
    def of(
        cls, evidence: Evidence, verdict: Verdict, accuracy: float, network_has_stalled: bool
    ) -> Self:
        shares = {
            one.id: _MARGIN * one.limit / one.value if one.value else 0.0
            for one in verdict.criteria
            if not one.passed and one.question in verdict.questions & {"theory", "derived"}
        }
        bulk = min(shares.pop(id, math.inf) for id in ("expected_error", "derived"))
        # One call at the best fit mends the first, and the second fails until there is a check.
        shares.pop("peak_error", None)
        if evidence.check is None:
            shares.pop("chi2_rms", None)
        if network_has_stalled and "network_error" in verdict.failed:
            left = (
                evidence.allowed(COMBINED_RMS, accuracy) ** 2
                - (verdict.value("network_error") or 1) ** 2
            )
            if left > (evidence.allowed(EXPECTED_RMS, accuracy) / 2) ** 2:
                bulk = min(bulk, _MARGIN * math.sqrt(left) / typical_error(evidence.errors))
        arms = evidence.arms
        assert arms
        tails = min(shares.values(), default=math.inf) * arms.misplaced(arms.expected).sum() ** 0.5
        return cls(arms, bulk * _typical(arms, arms.expected), tails)

    def is_met(self, errors: Floats, calls: int) -> bool:
        tails = self.arms.misplaced(errors).sum() ** 0.5
        is_off = _typical(self.arms, errors) > self.typical or tails > self.misplaced
        return calls >= self.calls and not is_off


def _typical(arms: Arms, errors: Floats) -> float:
    """Normal errors of these sizes have about this as their `typical_error`."""
    return float(np.quantile(errors, 0.7, weights=arms.weights, method="inverted_cdf"))
