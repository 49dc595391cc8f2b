"""Moves resampled draws on with emcee, and counts how many independent samples they are worth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.importance import Weighted
from client_ray.sampling.metrics import LEVELS, quantiles
from client_ray.sampling.moves import BatchMove
from client_ray.sampling.walkers import advance, walk

_WALKERS_A_SAMPLE = 2
# What annealed walkers are taken to be worth where no weights vouch for them.
_UNWEIGHTED_WORTH = 200
_FIRST_STEPS = 6


@dataclass(frozen=True)
class Chain:
    """Equally weighted samples, in random order."""

    points: Floats
    log_posterior: Floats
    effective_samples: Floats
    """For each parameter, at the worst end of its 68% and 95% intervals."""
    drift: float
    """How far the walkers have left the weighted draws' intervals, in standard errors.

    Without weights, it is how far they moved in the last third of their steps.
    """


def move_on(
    weighted: Weighted | None,
    rough: Floats,
    moves: Sequence[BatchMove],
    effective_samples: float,
    patience: int,
    rng: np.random.Generator,
) -> Chain:
    """Start from `weighted` draws, or else from `rough` samples (n, d), and walk far enough.

    An error of the start survives in proportion to the correlation ρ between a walker's place and
    its start, so N walkers from n effective draws are worth 1 / (1/N + ρ²/n). Walkers that never
    leave a mode or an arm keep ρ high.
    """
    count = max(int(_WALKERS_A_SAMPLE * effective_samples), 1024, 4 * rough.shape[1])
    if weighted is None:
        start, ends = rng.choice(rough, count), quantiles(rough, LEVELS)
        worth = np.full(ends.shape, float(_UNWEIGHTED_WORTH))
    else:
        start = weighted.points[rng.permutation(weighted.resampled(count, rng))]
        ends, worth = _ends_and_worth(weighted)
    levels = np.array(LEVELS)[:, None]
    at_start = start[:, None] < ends
    states, steps, below = walk(start, moves, rng), 0, at_start
    while True:
        more, before = max(steps // 2, _FIRST_STEPS), below
        (points, log_posterior), steps = advance(states, more), steps + more
        below = points[:, None] < ends
        shared = np.mean(below & at_start, axis=0) - below.mean(axis=0) * at_start.mean(axis=0)
        # Less what chance leaves in the square of a correlation.
        memory = np.clip((shared / (levels * (1 - levels))) ** 2 - 4 / count, 0, 1)
        effective = 1 / (1 / count + memory / worth).max(axis=0)
        if effective.min() >= effective_samples or steps >= patience:
            break
    if weighted is None:
        moved, variance = below.mean(axis=0) - before.mean(axis=0), 2 / count
    else:
        moved, variance = below.mean(axis=0) - levels, 1 / count + 1 / worth
    drift = np.abs(moved) / np.sqrt(levels * (1 - levels) * variance)
    return Chain(points, log_posterior, effective, float(drift.max()))


def _ends_and_worth(weighted: Weighted) -> tuple[Floats, Floats]:
    """Of each parameter's intervals, and the effective draws that fix each end: both (4, d)."""
    weights, levels = weighted.weights(), np.array(LEVELS)[:, None]
    ends = quantiles(weighted.points, LEVELS, weights)
    variances = [
        weights**2 @ ((weighted.points < end) - level) ** 2
        for end, level in zip(ends, LEVELS, strict=True)
    ]
    return ends, levels * (1 - levels) / variances
