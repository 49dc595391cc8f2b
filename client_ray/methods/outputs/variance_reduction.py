"""New calls go where they lower the process's variance over the posterior most (Cohn 1996)."""

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.methods.outputs.process import Process


def most_informative(
    process: Process, candidates: Floats, aims: Floats, weights: Floats, count: int, known: int = 0
) -> Integers:
    """Indices of `count` of `candidates` (m, s), for the variance at `aims` (k, s) times `weights`.

    A call at x removes cov(x, x′)² / (var(x) + noise) from the variance at x′. The covariance is
    updated after each choice, so that a batch does not crowd one spot. The first `known` candidates
    count as chosen already.
    """
    size = len(candidates)
    covariance = process.covariance(candidates, np.vstack([candidates, aims]))
    chosen: list[int] = []
    for turn in range(min(known + count, size)):
        total = np.diag(covariance).clip(0) + process.noise
        if (best := turn) >= known:
            gain = covariance[:, size:] ** 2 @ weights / total
            gain[chosen] = -1
            best = int(np.argmax(gain))
        chosen.append(best)
        covariance -= np.outer(covariance[:, best], covariance[best] / total[best])
    return np.array(chosen[known:], int)
