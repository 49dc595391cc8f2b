"""New calls go where they lower the process's variance over the posterior most (Cohn 1996)."""

from collections.abc import Iterator

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods.outputs.process import Process


def most_informative(
    process: Process, candidates: Floats, aims: Floats, weights: Floats, known: int = 0
) -> Iterator[tuple[int, Floats]]:
    """`candidates` (m, s) by index, for the variance at `aims` (k, s) times `weights`.

    With each comes that variance before it is called. A call at x removes cov(x, x′)² /
    (var(x) + noise) from the variance at x′. The covariance is updated after each choice, so that
    a batch does not crowd one spot. The first `known` candidates come first, in their order.
    """
    size, variance = len(candidates), process.variance(aims)
    covariance = process.covariance(candidates, np.vstack([candidates, aims]))
    chosen: list[int] = []
    for turn in range(size):
        total = np.diag(covariance).clip(0) + process.noise
        if (best := turn) >= known:
            gain = covariance[:, size:] ** 2 @ weights / total
            gain[chosen] = -1
            best = int(np.argmax(gain))
        yield best, variance
        chosen.append(best)
        variance = np.maximum(variance - covariance[best, size:] ** 2 / total[best], 0)
        covariance -= np.outer(covariance[:, best], covariance[best] / total[best])
