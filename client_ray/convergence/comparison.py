"""Compares a surrogate with true evaluations that no fit has seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from client_ray.arrays import Floats, Mask
from client_ray.base import Iteration
from client_ray.convergence.shifts import joint_shift, means_by_call, measured_shift
from client_ray.runs.records import Check
from client_ray.runs.table import EvaluationTable
from client_ray.surrogates.emulator import Emulator

# The noise is known to about a fifth, and the draws' own scatter about as well.
NOISE_MARGIN = 1.3
_MOST_KEPT = 400


@dataclass(frozen=True)
class Comparison:
    """Rows that were evaluated without failure, and the surrogate's values there."""

    table: EvaluationTable
    log_likelihood: Floats
    derived: dict[str, Floats]

    @property
    def errors(self) -> Floats:
        """The surrogate's χ² less the true one."""
        return np.clip(2 * (self.table.log_likelihood - self.log_likelihood), -1e30, 1e30)

    @property
    def rms(self) -> float | None:
        """Of the errors at plain posterior draws."""
        errors = self.errors[self.table.purpose == "check"]
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else None

    @property
    def rms_of_calls(self) -> float:
        """Of each call's mean error there, which is all that moves the slow parameters."""
        draws = self.table.purpose == "check"
        means = means_by_call(self.table[draws], self.errors[draws, None])
        return float(np.sqrt(np.mean(means**2))) if len(means) else 0.0


def compare(this: Iteration) -> Comparison:
    """With those of this iteration's calls that have returned."""
    table = this.truth.results(this.calls)
    return Comparison(table[table.ok], *this.predict(table.points[table.ok]))


def summarise(
    comparison: Comparison, noise: float, expected_error: float, fast: Mask | None = None
) -> Check | None:
    """`noise` is the likelihood's own scatter, `expected_error` the ensemble's disagreement.

    The intervals' shift is bounded. Given which parameters are `fast`, it is measured as well.
    """
    if (rms := comparison.rms) is None:
        return None
    draws = np.flatnonzero(comparison.table.purpose == "check")
    errors, calls = comparison.errors[draws], len(np.unique(comparison.table.call[draws]))
    weights = softmax(errors / 2)
    # By Cauchy–Schwarz, an error of rms e in log L moves a mean by at most e σ.
    shift = max(np.sqrt(max(rms**2 - noise**2, 0)), expected_error if noise else 0) / 2
    if fast is not None:
        table, scatter = comparison.table[draws], NOISE_MARGIN * noise / 2
        slow_bound = np.sqrt(max((comparison.rms_of_calls / 2) ** 2 - scatter**2, 0))
        of_slow = max(measured_shift(table, errors, ~fast), joint_shift(table, errors, ~fast))
        of_fast = np.sqrt(max(measured_shift(table, errors, fast) ** 2 - scatter**2, 0))
        shift = min(shift, max(min(slow_bound, of_slow), of_fast))
    kept = draws[:: -(-len(draws) // _MOST_KEPT)]
    return Check(
        draws=calls,
        chi2_rms=rms,
        chi2_q95=float(np.quantile(np.abs(errors), 0.95)),
        chi2_noise=noise,
        efficiency=float(1 / (len(weights) * weights @ weights)),
        interval_shift=float(shift),
        true_log_likelihood=comparison.table.log_likelihood[kept].tolist(),
        surrogate_log_likelihood=comparison.log_likelihood[kept].tolist(),
    )


def twin_rows(table: EvaluationTable, surrogate: Emulator) -> np.ndarray:
    """Each "noise" row's index beside that of the draw it is a twin of: (pairs, 2)."""
    draws = np.flatnonzero(table.ok & table.leads & (table.purpose == "check"))
    pairs = []
    for row in np.flatnonzero(table.ok & (table.purpose == "noise")):
        offsets = surrogate.whiten(table.points[draws]) - surrogate.whiten(table.points[[row]])
        if len(draws) and (squares := np.sum(offsets**2, axis=1)).min() < 1:
            pairs.append((row, draws[np.argmin(squares)]))
    return np.array(pairs, int).reshape(-1, 2)


def scatter_between_twins(errors: Floats) -> float:
    """The noise of χ², from the surrogate's `errors` (pairs, 2). A bias is the same at both.

    Taken from the mean size of the differences, which one wild pair inflates less than an rms.
    """
    return float(np.sqrt(np.pi) / 2 * np.mean(np.abs(errors[:, 0] - errors[:, 1])))


def tail_error(comparison: Comparison, peak: float, floor: float) -> float:
    """The error in χ² that one in seven tail probes exceeds, or a tenth of the worst if larger.

    The probes are the most disputed of thousands of points, so one of them stands for little
    probability unless its error is gross.
    """
    either = np.maximum(*_discounted_errors(comparison, peak, floor))
    discounted = np.maximum(either, 0)[comparison.table.purpose == "tail"]
    return float(max(np.quantile(discounted, 6 / 7), discounted.max() / 10))


def scout_error(comparison: Comparison, peak: float, floor: float) -> float:
    """On the scale of `tail_error`. Of a scout, only probability that was missed counts."""
    missed = _discounted_errors(comparison, peak, floor)[1]
    return float(missed[comparison.table.purpose == "scout"].max(initial=0) / 10)


def _discounted_errors(comparison: Comparison, peak: float, floor: float) -> tuple[Floats, Floats]:
    """The χ² of probability invented, and of that missed, discounted by how far out a row lies.

    The first fades exponentially. The second fades slowly, since the slope of another mode looks
    like that.
    """
    higher = np.maximum(comparison.table.log_likelihood, comparison.log_likelihood)
    outlying = np.maximum(2 * (peak - higher) - floor / 2, 0)
    errors = comparison.errors
    return -errors * np.exp(-outlying / 4), errors - 0.7 * outlying


def poorly_learned(comparison: Comparison, names: list[str], limit: float) -> dict[str, float]:
    """The derived parameters whose rms error exceeds `limit` σ, with that error."""
    draws, errors = comparison.table.purpose == "check", {}
    for name, truth in zip(names, comparison.table.derived[draws].T, strict=True):
        known = np.isfinite(truth)
        spread = truth[known].std() if known.sum() > 1 else 0.0
        if spread > 1e-10 * np.abs(truth[known]).max(initial=0):
            misses = comparison.derived[name][draws][known] - truth[known]
            errors[name] = float(np.sqrt(np.mean(misses**2)) / spread)
    return {name: error for name, error in errors.items() if not error <= limit}
