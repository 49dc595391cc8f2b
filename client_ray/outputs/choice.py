"""Chooses the slow calls that take most doubt off the posterior."""

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.outputs.process import Process


def most_informative(process: Process, candidates: Floats, draws: Floats, count: int) -> Integers:
    """Indices of `count` of `candidates` (m, s), which lower the variance at `draws` (k, s) most.

    A call at x removes cov(x, x′)² / (var(x) + noise) from the variance at x′ (Cohn 1996). The
    covariance is updated after each choice, so that a batch does not crowd one spot.
    """
    both = np.vstack([candidates, draws])
    covariance, size, chosen = process.covariance(candidates, both), len(candidates), []
    for _ in range(min(count, size)):
        total = np.diag(covariance).clip(0) + process.noise
        gain = np.sum(covariance[:, size:] ** 2, axis=1) / total
        gain[chosen] = -1
        chosen.append(best := int(np.argmax(gain)))
        covariance -= np.outer(covariance[:, best], covariance[best] / total[best])
    return np.array(chosen, int)
