"""The paper's measures of how two posteriors differ."""

from typing import Literal

import numpy as np
import scipy.linalg
from scipy.ndimage import gaussian_filter1d
from scipy.special import rel_entr

from client_ray.arrays import Floats

Limit = Literal["both", "lower", "upper"]

# Tail probabilities of the intervals that cosmologists quote.
TAILS = {68: 0.16, 95: 0.025}
LEVELS = [TAILS[68], 1 - TAILS[68], TAILS[95], 1 - TAILS[95]]
_BINS = 1024


def quantiles(samples: Floats, levels: list[float], weights: Floats | None = None) -> Floats:
    """(n, d) -> (len(levels), d)."""
    if weights is None:
        return np.quantile(samples, levels, axis=0)
    order = np.argsort(samples, axis=0)
    below = (np.cumsum(weights[order], axis=0) - weights[order] / 2) / weights.sum()
    ordered = np.take_along_axis(samples, order, axis=0)
    return np.column_stack(
        [np.interp(levels, *column) for column in zip(below.T, ordered.T, strict=True)]
    )


def credible_interval(
    samples: Floats, percent: int, weights: Floats | None = None, limit: Limit = "both"
) -> Floats:
    """The ends of the central interval, (2, d), or of a one-sided limit, (1, d)."""
    tail = TAILS[percent]
    levels = {"both": [tail, 1 - tail], "lower": [2 * tail], "upper": [1 - 2 * tail]}[limit]
    return quantiles(samples, levels, weights)


def credible_metric(interval: Floats, reference: Floats) -> Floats:
    """The paper's Δ^CM of each parameter, (d,), from two results of `credible_interval`.

    Offsets are relative to the reference's length or, for a one-sided limit, to its value.
    """
    size = reference[1] - reference[0] if len(reference) == 2 else np.abs(reference[0])
    return np.abs(interval - reference).sum(axis=0) / size


def marginal_kl(
    samples: Floats,
    reference: Floats,
    weights: Floats | None = None,
    reference_weights: Floats | None = None,
) -> Floats:
    """KL(reference ‖ samples) of each one-dimensional marginal, (d,), by kernel estimates."""
    divergences = []
    for ours, theirs in zip(samples.T, reference.T, strict=True):
        span = min(ours.min(), theirs.min()), max(ours.max(), theirs.max())
        low, high = quantiles(theirs[:, None], [0.16, 0.84], reference_weights)[:, 0]
        # Scott's rule. One bandwidth for both, so that smoothing adds no divergence of its own.
        bandwidth = (high - low) / 2 * min(len(ours), len(theirs)) ** -0.2
        in_bins = max(bandwidth * _BINS / ((span[1] - span[0]) or 1.0), 1e-3)
        p = _density(theirs, reference_weights, span, in_bins)
        divergences.append(rel_entr(p, _density(ours, weights, span, in_bins)).sum())
    return np.array(divergences)


def _density(
    values: Floats, weights: Floats | None, span: tuple[float, float], bandwidth: float
) -> Floats:
    counts = np.histogram(values, _BINS, span, weights=weights)[0].astype(float)
    # Reflection keeps the density right at a prior bound; a thin floor keeps the logarithm finite.
    smooth = gaussian_filter1d(counts, bandwidth, mode="reflect") / counts.sum()
    smooth += 1 / (len(values) * _BINS)
    return smooth / smooth.sum()


def r_minus_1(*chains: Floats) -> float:
    """The largest eigenvalue of W⁻¹B (Brooks and Gelman 1998), for chains of shape (n, d)."""
    scale = np.maximum(chains[0].std(axis=0), 1e-300)
    within = np.mean([np.atleast_2d(np.cov(chain / scale, rowvar=False)) for chain in chains], 0)
    means = np.array([chain.mean(axis=0) / scale for chain in chains])
    between = np.atleast_2d(np.cov(means, rowvar=False))
    try:
        return float(scipy.linalg.eigh(between, within, eigvals_only=True)[-1])
    except (np.linalg.LinAlgError, ValueError):
        return np.inf
