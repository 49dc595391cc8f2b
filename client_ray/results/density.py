"""A smooth density from samples: a mixture of as many normal distributions as they support."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from client_ray.arrays import Floats

_SIZES = (2, 4, 8, 16)
_ROUNDS = 50
_WORTHWHILE = 0.004
"""The gain in mean log-density, at samples that were not fitted, that justifies more components."""


@dataclass(frozen=True)
class Normals:
    weights: Floats
    means: Floats
    """(k, d)."""
    roots: Floats
    """Cholesky factors of the covariances, (k, d, d)."""

    def log_density(self, points: Floats) -> Floats:
        """(n, d) -> (n,), up to a constant that depends on d alone."""
        return logsumexp(self._log_terms(points), axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        normal = rng.standard_normal((count, self.means.shape[1], 1))
        return self.means[chosen] + (self.roots[chosen] @ normal)[..., 0]

    def refitted(self, points: Floats, rounds: int) -> "Normals":
        """By expectation–maximisation, to `points` (n, d) of about unit covariance."""
        fit, identity = self, np.eye(points.shape[1])
        for _ in range(rounds):
            shares = softmax(fit._log_terms(points), axis=0) + 1e-12
            counts = shares.sum(axis=1)
            means = shares @ points / counts[:, None]
            # A trace of the whole covariance keeps a component from collapsing on one point.
            covariances = [
                (((points - mean).T * share) @ (points - mean) + 0.1 * identity) / (count + 0.1)
                for mean, share, count in zip(means, shares, counts, strict=True)
            ]
            fit = Normals(counts / counts.sum(), means, np.linalg.cholesky(covariances))
        return fit

    def _log_terms(self, points: Floats) -> Floats:
        terms = np.empty((len(self.weights), len(points)))
        for row, mean, root in zip(terms, self.means, self.roots, strict=True):
            white = (points - mean) @ np.linalg.inv(root).T
            row[:] = -np.einsum("ij,ij->i", white, white) / 2 - np.log(np.diag(root)).sum()
        return terms + np.log(self.weights)[:, None]


def fit_normals(fitted: Floats, held_out: Floats, rng: np.random.Generator) -> Normals:
    """Both sets, (n, d), have about unit covariance and are independent of each other."""
    dimension = fitted.shape[1]

    def fit(size: int) -> Normals:
        roots = np.tile(np.eye(dimension) / size ** (1 / dimension), (size, 1, 1))
        start = Normals(np.full(size, 1 / size), rng.choice(fitted, size), roots)
        return start.refitted(fitted, _ROUNDS if size > 1 else 1)

    best, misses = fit(1), 0
    for size in _SIZES:
        larger = fit(size)
        if np.mean(larger.log_density(held_out) - best.log_density(held_out)) > _WORTHWHILE:
            best = larger
        elif (misses := misses + 1) == 2:
            break
    return best
