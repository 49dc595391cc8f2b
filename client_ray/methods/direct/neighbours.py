"""The paper's rule: add a point where the training set is sparser than c L^(1/T_T).

All is in logarithms, since densities overflow in 30 dimensions.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import gammaln, logsumexp

from client_ray.arrays import Floats, Integers, Mask

# Distances are taken for this many pairs at a time, never for all of them.
_PAIRS_AT_ONCE = 4_000_000


def nearest_distances(queries: Floats, points: Floats, k: int) -> Floats:
    """From each of `queries` (m, d) to its k nearest `points`, ascending; inf if there are fewer.

    In tens of dimensions a k-d tree visits nearly every point, and matrix products are faster.
    """
    found = np.full((len(queries), k), np.inf)
    step, kept = max(_PAIRS_AT_ONCE // max(len(points), 1), 1), min(k, len(points))
    for start in range(0, len(queries) if kept else 0, step):
        block = queries[start : start + step]
        squares = (points**2).sum(axis=1) - 2 * block @ points.T
        least = np.sort(np.partition(squares, kept - 1, axis=1)[:, :kept], axis=1)
        least += (block**2).sum(axis=1)[:, None]
        found[start : start + step, :kept] = np.sqrt(np.maximum(least, 1e-24))
    return found


def log_density(radius: Floats, k: int, dimension: int) -> Floats:
    """log ρ = log(k / V), where V is the volume of the ball out to the k-th neighbour."""
    log_unit_ball = dimension / 2 * np.log(np.pi) - gammaln(dimension / 2 + 1)
    return np.log(k) - log_unit_ball - dimension * np.log(radius)


def resample(
    log_likelihood: Floats, from_temperature: float, to_temperature: float, count: int,
    rng: np.random.Generator,
) -> Integers:  # fmt: skip
    """Rows of a chain, none twice, drawn with weights L^(1/T_T − 1/T_MCMC); in random order."""
    log_weights = (1 / to_temperature - 1 / from_temperature) * log_likelihood
    keys = log_weights + rng.gumbel(size=len(log_weights))
    return rng.permutation(np.argsort(-keys)[:count])


class Cloud:
    """Points z (n, d) with tempered log-likelihoods, and each one's nearest neighbours."""

    def __init__(self, z: Floats, tempered: Floats, k: int) -> None:
        self.z, self.tempered, self.k = z, tempered, max(min(k, len(z) - 1), 1)
        self._neighbours = nearest_distances(z, z, self.k + 1)[:, 1:]

    @property
    def log_c(self) -> float:
        """c = N / Σ L^(1/T_T) / ρ."""
        own = log_density(self._neighbours[:, -1], self.k, self.z.shape[1])
        return float(np.log(len(self.z)) - logsumexp(self.tempered - own))

    def log_density_at(self, z: Floats) -> Floats:
        return log_density(nearest_distances(z, self.z, self.k)[:, -1], self.k, z.shape[1])

    def add(self, z: Floats, tempered: Floats) -> None:
        closer = np.hstack([self._neighbours, nearest_distances(self.z, z, self.k)])
        self.z, self.tempered = np.vstack([self.z, z]), np.append(self.tempered, tempered)
        added = nearest_distances(z, self.z, self.k + 1)[:, 1:]
        self._neighbours = np.vstack([np.sort(closer, axis=1)[:, : self.k], added])


Accept = Callable[[Integers, Floats], Mask]
"""Given which of a block's candidates have a true tempered log-likelihood, and those values, it
says which of them join the training set."""


def accept_by_density(
    training: Cloud, candidates: Cloud, rebuild_every: int
) -> Iterator[tuple[Integers, Accept]]:
    """For each block: the candidates that pass by the surrogate, and the test by the truth."""
    total, log_c_candidates = len(candidates.z), candidates.log_c
    for start in range(0, total, rebuild_every):
        rows = np.arange(start, min(start + rebuild_every, total))
        # The candidates' c is proportional to how many of them are left.
        log_c_rest = log_c_candidates + np.log1p(-start / total)
        log_rho = training.log_density_at(candidates.z[rows])
        passed = log_rho - candidates.tempered[rows] < max(training.log_c, log_c_rest)
        z = candidates.z[rows[passed]]
        yield rows[passed], partial(_accept, training, z, log_rho[passed], log_c_rest)


def _accept(
    training: Cloud, z: Floats, log_rho: Floats, log_c_rest: float, made: Integers, tempered: Floats
) -> Mask:
    size, accepted = len(training.z), np.zeros(len(made), bool)
    log_sum = np.log(size) - training.log_c
    for row, log_share in enumerate(tempered - log_rho[made]):
        if -log_share < max(np.log(size) - log_sum, log_c_rest):
            accepted[row] = True
            size, log_sum = size + 1, np.logaddexp(log_sum, log_share)
    if accepted.any():
        training.add(z[made[accepted]], tempered[accepted])
    return accepted
