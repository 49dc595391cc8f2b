"""Cheap evaluations that share one slow call, by changing only the fast parameters."""

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.moves import LogDensity
from client_ray.settings import Settings

_STEPS = 40


def fast_evaluations(fast: Mask, table: EvaluationTable, settings: Settings) -> int:
    """How many to make for each slow call: as many as cost one slow call, if they are of use.

    A few more than there are fast parameters fix the slopes along all of them. More would add
    training time, and little else.
    """
    count = int(fast.sum())
    if count in (0, len(fast)):
        return 0
    if settings.fast_evaluations is not None:
        return settings.fast_evaluations
    useful = min(2 * count + 1, count + 6)
    slow = table.seconds[table.ok & table.first]
    cheap = table.seconds[table.ok & ~table.first]
    if len(slow) == 0 or len(cheap) == 0:
        return useful
    return min(useful, int(np.median(slow) / (np.median(cheap) + 1e-9)))


def vary_fast(
    firsts: Floats,
    count: int,
    fast: Mask,
    log_density: LogDensity,
    heat: float,
    samples: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Each of `firsts` (n, d), then `count` draws of the fast parameters given its slow ones.

    `samples` of the posterior give the shape of that conditional, and Metropolis steps correct it.
    The result has the shape (n, 1 + count, d).
    """
    if count == 0 or len(firsts) == 0:
        return firsts[:, None]
    offsets = samples - samples.mean(axis=0)
    scale = offsets[:, ~fast].std(axis=0) + 1e-300
    slopes = np.linalg.lstsq(offsets[:, ~fast] / scale, offsets[:, fast])[0] / scale[:, None]
    scatter = offsets[:, fast] - offsets[:, ~fast] @ slopes
    points = np.repeat(firsts, count, axis=0)
    values = log_density(points)

    def scattered() -> Floats:
        return np.sqrt(heat) * scatter[rng.integers(len(scatter), size=len(points))]

    for step in range(_STEPS):
        proposals = points.copy()
        if step < _STEPS // 4:
            # Jumps to where the conditional should be, taken by those that have not yet moved.
            expected = (
                samples.mean(axis=0)[fast] + (points - samples.mean(axis=0))[:, ~fast] @ slopes
            )
            proposals[:, fast] = expected + scattered()
            unmoved = (points == np.repeat(firsts, count, axis=0)).all(axis=1)
            threshold = np.where(unmoved, -2.0 * fast.sum(), np.inf)
        else:
            proposals[:, fast] += (scattered() - scattered()) * rng.random() / np.sqrt(fast.sum())
            threshold = -rng.exponential(size=len(points))
        proposed = log_density(proposals)
        with np.errstate(invalid="ignore"):
            accepted = (proposed - values) / heat > threshold
        points[accepted], values[accepted] = proposals[accepted], proposed[accepted]
    return np.concatenate([firsts[:, None], points.reshape(len(firsts), count, -1)], axis=1)
