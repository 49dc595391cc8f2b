"""Moves resampled draws on with emcee, and counts how many independent samples they are worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.importance import Weighted
from client_ray.sampling.metrics import LEVELS, quantiles
from client_ray.sampling.moves import BatchMove
from client_ray.sampling.walkers import advance, walk

_POINTS_A_SAMPLE, _FEWEST_WALKERS = 2, 1024
_FIRST_STEPS = 6
# Where no weights vouch for walkers: what their start is worth, and the points that each gives.
_UNWEIGHTED_WORTH, _MOST_POINTS = 200, 32


@dataclass(frozen=True)
class Chain:
    """Equally weighted samples, in random order."""

    points: Floats
    log_posterior: Floats
    effective_samples: Floats
    """For each parameter, at the worst end of its 68% and 95% intervals."""
    drift: float
    """How far the walkers have left the weighted draws' intervals, in standard errors.

    Without weights, it is how far they moved between the halves of the steps that count.
    """


def move_on(
    weighted: Weighted,
    moves: Sequence[BatchMove],
    effective_samples: float,
    patience: int,
    rng: np.random.Generator,
) -> Chain:
    """Start from `weighted` draws, and walk far enough, or `patience` steps.

    With a correlation ρ between a walker's place and its start, N walkers from n effective draws
    are worth at least 1 / (1/N + ρ/n). It would be ρ² if all forgot at one rate, but those in an
    arm or a mode of their own keep the start's error whole.
    """
    count = max(int(_POINTS_A_SAMPLE * effective_samples), _FEWEST_WALKERS)
    start = weighted.points[rng.permutation(weighted.resampled(count, rng))]
    ends, worth = _ends_and_worth(weighted)
    levels = np.array(LEVELS)[:, None]
    at_start = start[:, None] < ends
    states, steps = walk(start, moves, rng), 0
    while True:
        more = max(steps // 2, _FIRST_STEPS)
        (points, log_posterior), steps = advance(states, more), steps + more
        below = points[:, None] < ends
        shared = np.mean(below & at_start, axis=0) - below.mean(axis=0) * at_start.mean(axis=0)
        memory = np.clip(shared / (levels * (1 - levels)), 0, 1)
        effective = 1 / (1 / count + memory / worth).max(axis=0)
        if effective.min() >= effective_samples or steps >= patience:
            break
    variance = levels * (1 - levels) * (1 / count + 1 / worth)
    drift = np.abs(below.mean(axis=0) - levels) / np.sqrt(variance)
    return Chain(points, log_posterior, effective, float(drift.max()))


def walk_alone(
    rough: Floats,
    moves: Sequence[BatchMove],
    effective_samples: float,
    patience: int,
    rng: np.random.Generator,
) -> Chain:
    """Start from `rough` samples (n, d), which may lack much of an arm, at the cost of `move_on`.

    Only many steps fill an arm, so few walkers give several points each. Their scatter measures
    the effective samples. The steps are doubled until those suffice, and the first half is dropped.
    """
    count = _POINTS_A_SAMPLE * effective_samples
    each = 2 * int(np.clip(count // (2 * _FEWEST_WALKERS), 1, _MOST_POINTS // 2))
    walkers = max(math.ceil(count / each), _FEWEST_WALKERS)
    start, levels = rng.choice(rough, walkers), np.array(LEVELS)[:, None]
    states, thinning, binomial = walk(start, moves, rng), 1, levels * (1 - levels)
    advance(states, each)
    while True:
        snapshots = [advance(states, thinning) for _ in range(each)]
        points, log_posterior = (np.concatenate(part) for part in zip(*snapshots, strict=True))
        ends = quantiles(points, LEVELS)
        early, late = (points[:, None] < ends).reshape(2, -1, walkers, *ends.shape).mean(axis=1)
        offsets = (early + late) / 2 - levels
        variance = np.maximum(np.mean(offsets**2, axis=0) / binomial, 1 / each) / walkers
        # Less what chance leaves in a correlation.
        memory = np.mean(offsets * ((start[:, None] < ends) - levels), axis=0) / binomial
        memory = np.clip(memory - 3 * np.sqrt(variance), 0, 1)
        effective = 1 / (variance + memory / _UNWEIGHTED_WORTH).max(axis=0)
        if effective.min() >= effective_samples or 2 * thinning >= patience:
            break
        thinning *= 2
    drift = np.abs(np.mean(late - early, axis=0)) / np.sqrt(4 * variance * binomial)
    order = rng.permutation(len(points))
    return Chain(points[order], log_posterior[order], effective, float(drift.max()))


def _ends_and_worth(weighted: Weighted) -> tuple[Floats, Floats]:
    """Of each parameter's intervals, and the effective draws that fix each end: both (4, d)."""
    weights, levels = weighted.weights(), np.array(LEVELS)[:, None]
    ends = quantiles(weighted.points, LEVELS, weights)
    variances = [
        weights**2 @ ((weighted.points < end) - level) ** 2
        for end, level in zip(ends, LEVELS, strict=True)
    ]
    return ends, levels * (1 - levels) / variances
