"""A surrogate beside true evaluations of its own posterior draws, which it has not seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from client_ray.arrays import Floats
from client_ray.runs.records import Check
from client_ray.runs.table import EvaluationTable
from client_ray.verdict.criteria import STANDARD_ERRORS

_MOST_KEPT = 400
# A χ² error beyond this fails every limit, and its exponential would overflow.
_GROSS = 100.0


def density_change(errors: Floats, weights: Floats) -> Floats:
    """r, where 1 + r ∝ exp(δ/2) has a mean of one under the `weights`."""
    ratios = np.exp(np.clip(errors, -_GROSS, _GROSS) / 2)
    return ratios / (weights @ ratios) - 1


@dataclass(frozen=True)
class Comparison:
    table: EvaluationTable
    log_likelihood: Floats
    """The surrogate's, at each row."""
    weights: Floats
    """Each row's share of the posterior. They sum to one."""
    calls: tuple[int, ...] = ()
    """All that were made for it, failed ones too."""

    @property
    def errors(self) -> Floats:
        """δ: the surrogate's χ² less the true one."""
        return np.clip(2 * (self.table.log_likelihood - self.log_likelihood), -1e30, 1e30)

    @property
    def rms(self) -> float:
        return float(np.sqrt(self.weights @ self.errors**2))

    def shifts(self, influence: Floats, expected_rms: float) -> Floats:
        """How far reweighting to the truth moves the intervals: (rows, 4, k) -> (4, k).

        The measured move is m = Σ w r ψ, with 1 + r ∝ exp(δ/2). An error without
        structure would leave s = (rms / 2) √Σ(w ψ)² in it, summed over whole calls, whose rows
        share one run of the theory code. The result is √(m² − s²), and at least 1.5 s.
        """
        weighted = self.weights[:, None, None] * influence
        measured = np.tensordot(density_change(self.errors, self.weights), weighted, 1)
        by_call = np.add.reduceat(weighted, np.flatnonzero(self.table.first))
        standard_error = max(self.rms, expected_rms) / 2 * np.linalg.norm(by_call, axis=0)
        least = STANDARD_ERRORS * standard_error
        return np.sqrt(np.maximum(measured**2 - standard_error**2, least**2))

    def record(self, noise: float = 0.0, shift: float | None = None) -> Check:
        """Without a measured `shift`, Cauchy–Schwarz bounds that of any mean by half the rms."""
        sizes, order = np.abs(self.errors), np.argsort(np.abs(self.errors))
        reweighted = softmax(self.errors / 2 + np.log(self.weights))
        kept = slice(None, None, -(-len(sizes) // _MOST_KEPT))
        return Check(
            draws=int(self.table.first.sum()),
            chi2_rms=self.rms,
            chi2_q95=sizes[order][np.searchsorted(np.cumsum(self.weights[order]), 0.95)],
            chi2_noise=noise,
            efficiency=1 / np.sum(reweighted**2 / self.weights),
            interval_shift=self.rms / 2 if shift is None else shift,
            true_log_likelihood=self.table.log_likelihood[kept].tolist(),
            surrogate_log_likelihood=self.log_likelihood[kept].tolist(),
        )
