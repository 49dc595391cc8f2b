"""A surrogate against the truth."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.analytic import ExactProblem
from client_ray.network.emulator import Emulator
from client_ray.sampling.metrics import credible_interval, credible_metric, marginal_kl
from client_ray.sampling.sampler import sample
from client_ray.sampling.target import posterior
from client_ray.tuning.sweep import Target

# Effective samples × CM²: the chain's own noise in the worst CM is then under half the target.
_CHAIN_LENGTH = 25
_EXACT_PER_SAMPLE = 8
_COMPARED_DRAWS = 4096
_PEAK_SHARE = 0.1
_TAIL_STRETCH = 3.0
_HUGE = 1e30


def chi2_errors(predicted: Floats, log_likelihood: Floats) -> Floats:
    """The surrogate's χ² less the true one, (n,). A network that has diverged is far off."""
    errors = 2 * (log_likelihood - predicted)
    return np.clip(np.nan_to_num(errors, nan=_HUGE), -_HUGE, _HUGE)


def error_sizes(errors: Floats) -> dict[str, float]:
    return {"chi2_rms": _rms(errors), "chi2_q95": float(np.quantile(np.abs(errors), 0.95))}


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2))) if errors.size else np.nan


class ExactAnswer:
    """Every trial is held against the same exact draws, none of which it has evaluated."""

    def __init__(self, problem: ExactProblem, target: Target) -> None:
        self._target = target
        self._samples = int(_CHAIN_LENGTH / target.credible_metric**2)
        count = max(_EXACT_PER_SAMPLE * self._samples, _COMPARED_DRAWS)
        self._draws = problem.exact_draws(count, np.random.default_rng(0))
        self._intervals = {percent: credible_interval(self._draws, percent) for percent in (68, 95)}

        self._bulk = self._draws[:_COMPARED_DRAWS]
        self._bulk_truth = problem.log_likelihood(self._bulk)
        self._is_peak = self._bulk_truth >= np.quantile(self._bulk_truth, 1 - _PEAK_SHARE)
        middle = self._bulk.mean(axis=0)
        tail = middle + _TAIL_STRETCH * (self._bulk - middle)
        tail = tail[np.isfinite(problem.space.log_prior(tail))]
        truth = problem.log_likelihood(tail)
        self._tail, self._tail_truth = tail[np.isfinite(truth)], truth[np.isfinite(truth)]

    def compare(self, surrogate: Emulator, rng: np.random.Generator) -> dict[str, float]:
        # A real chain, since exact draws that were reweighted would not find a false peak.
        chain = sample(posterior(surrogate), self._samples, rng).points
        errors = chi2_errors(surrogate.extrapolated(self._bulk), self._bulk_truth)
        return {
            **{
                f"cm{percent}": float(
                    credible_metric(credible_interval(chain, percent), ends).max()
                )
                for percent, ends in self._intervals.items()
            },
            "kl": float(marginal_kl(chain, self._draws).max()),
            **error_sizes(errors),
            "chi2_rms_peak": _rms(errors[self._is_peak]),
            "chi2_bias_peak": float(errors[self._is_peak].mean()),
            "chi2_rms_tail": _rms(
                chi2_errors(surrogate.extrapolated(self._tail), self._tail_truth)
            ),
        }

    def shortfall(self, metrics: dict[str, float]) -> float:
        """At most 1 if `metrics` meet the target."""
        intervals = max(metrics["cm68"], metrics["cm95"]) / self._target.credible_metric
        return max(intervals, metrics["chi2_q95"] / self._target.chi2_error)
