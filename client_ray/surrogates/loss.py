"""The paper's loss: squared relative error in χ², with a floor set by κ."""

import math

import numpy as np

from client_ray.arrays import Floats

FAR_RELAXATION = 10.0
# In units of the aim. Uncapped, a sliver of the posterior would outweigh its probability.
LARGEST_ERROR = 10
BULK = 0.95
"""The share of the posterior in which errors count in full."""


def loss_floor(dimension: int, kappa: float) -> float:
    """ε: the Δχ² within `kappa` standard deviations, by the Wilson–Hilferty transformation."""
    cube_root_variance = 2 / (9 * dimension)
    return dimension * (1 - cube_root_variance + kappa * math.sqrt(cube_root_variance)) ** 3


def relative_tolerance(chi2: Floats, floor: float) -> Floats:
    """(χ² + ε) / ε. The paper's loss is the mean of (error / this)², up to a constant."""
    return 1 + np.maximum(chi2, 0) / floor


def relaxed_tolerance(chi2: Floats, floor: float, power: int = 1) -> Floats:
    """`relative_tolerance`, widened beyond ε so that far points use little of a small network."""
    excess = np.maximum(chi2, 0) / floor
    return (1 + excess) * np.clip(excess, 1, FAR_RELAXATION) ** power


def excess_chi2(true: Floats, surrogate: Floats, bulk: float) -> Floats:
    """δ exp(−D/4) from log-posteriors, where the surrogate's χ² is too high by δ.

    D is the χ² by which the `true` value lies below the level of the posterior's `bulk`, or zero.
    """
    excess, allowed = np.zeros(len(true)), np.isfinite(true)
    outside = 2 * np.maximum(bulk - true[allowed], 0)
    missed = 2 * (true[allowed] - surrogate[allowed])
    excess[allowed] = np.nan_to_num(missed, nan=np.inf) * np.exp(-outside / 4)
    return excess


def capped_rms(errors: Floats, aim: float) -> float:
    """Of absolute `errors`, of which a NaN counts as the largest."""
    return float(np.sqrt(np.mean(np.fmin(errors, LARGEST_ERROR * aim) ** 2)))
