"""The Gauss–Newton matrix JᵀJ, kept in whichever of its two forms is the smaller.

Weights are in units of their prior widths and rows in units of their noise, so the posterior
covariance of the weights is (JᵀJ + 1)⁻¹. Memory never exceeds that of (weights × weights).
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, solve_triangular

from client_ray.arrays import Floats


class Curvature:
    def __init__(self, blocks: Iterable[Floats], rows: int, weights: int) -> None:
        """`blocks` are successive row blocks of J, whose shape is (rows, weights)."""
        self._weights = weights
        self._jacobian: Floats | None = None
        if rows < weights:
            self._jacobian = np.concatenate(list(blocks))
            self._gram = blas.dsyrk(1.0, self._jacobian.T, trans=1)
        else:
            self._gram = np.zeros((weights, weights), order="F")
            for block in blocks:
                blas.dsyrk(1.0, block.T, beta=1.0, c=self._gram, overwrite_c=True)

    def factorise(self, ridge: float) -> None:
        """Prepare the other methods for the matrix JᵀJ + `ridge`."""
        # Below this, rounding could make the matrix indefinite.
        self._ridge = max(ridge, 1e-14 * np.trace(self._gram))
        shifted = self._gram.copy(order="F")
        shifted[np.diag_indices_from(shifted)] += self._ridge
        self._factor = cho_factor(shifted, overwrite_a=True, check_finite=False)

    def solve(self, vectors: Floats) -> Floats:
        """(JᵀJ + ridge)⁻¹ `vectors`, of shape (weights,) or (weights, k)."""
        if self._jacobian is None:
            return self._solve_gram(vectors)
        explained = self._jacobian.T @ self._solve_gram(self._jacobian @ vectors)
        return (vectors - explained) / self._ridge

    def _solve_gram(self, vectors: Floats) -> Floats:
        if vectors.ndim == 2:
            return cho_solve(self._factor, vectors, check_finite=False)
        return blas.dtrsv(self._factor[0], blas.dtrsv(self._factor[0], vectors, trans=1))

    def determined(self, rng: np.random.Generator, probes: int = 48) -> Floats:
        """The diagonal of JᵀJ (JᵀJ + ridge)⁻¹, by Hutchinson's estimator."""
        signs = rng.choice([-1.0, 1.0], (self._weights, probes))
        return 1 - self._ridge * np.mean(signs * self.solve(signs), axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Normal draws with covariance (JᵀJ + ridge)⁻¹, of shape (count, weights)."""
        normal = rng.normal(size=(self._weights, count))
        if self._jacobian is None:
            return solve_triangular(self._factor[0], normal, check_finite=False).T
        normal /= np.sqrt(self._ridge)
        seen = self._jacobian @ normal + rng.normal(size=(len(self._jacobian), count))
        return (normal - self._jacobian.T @ self._solve_gram(seen)).T

    def log_determinant(self) -> float:
        """log det(JᵀJ / ridge + 1)."""
        return float(np.sum(np.log(np.diag(self._factor[0]) ** 2 / self._ridge)))
