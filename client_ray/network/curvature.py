"""The Gauss–Newton matrix JᵀJ, on TensorFlow's device, in the smaller of its two forms.

Weights are in units of their prior widths and rows in units of their noise, so the posterior
covariance of the weights is (JᵀJ + 1)⁻¹. Memory never exceeds that of (weights × weights).
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.operations import tf
from client_ray.network.triangle import Inverse, lower_gram

# Of the diagonal in single precision, and of the trace in double. Less would let rounding make the
# matrix indefinite.
_ROUNDING = {tf.float32: 1e-5, tf.float64: 1e-14}
_MARGINS = np.array([1, 30, 1000])


class Curvature:
    def __init__(self, blocks: Iterable[tf.Tensor], rows: int, weights: int) -> None:
        """`blocks` are successive row blocks of J, whose shape is (rows, weights).

        They may be in single precision if there are more rows than weights.
        """
        self._weights = weights
        self._jacobian: Any = None
        if rows < weights:
            self._jacobian = tf.cast(tf.concat(list(blocks), axis=0), tf.float64)
            self._gram = tf.matmul(self._jacobian, self._jacobian, transpose_b=True)
        else:
            self._gram = lower_gram(blocks, weights)

    def factorise(self, ridge: float) -> None:
        """Prepare the other methods for the matrix JᵀJ + `ridge`."""
        diagonal = tf.linalg.diag_part(self._gram)
        # Rows far up a slope can leave more rounding than usual. A failed factor is NaN.
        for rounding in _ROUNDING[self._gram.dtype] * _MARGINS:
            if self._gram.dtype == tf.float64:
                self._ridge, raised = max(ridge, rounding * float(np.sum(diagonal))), diagonal
            else:
                self._ridge, raised = ridge, diagonal * (1 + rounding)
            self._factor = tf.linalg.cholesky(tf.linalg.set_diag(self._gram, raised + self._ridge))
            if np.isfinite(self._factor[-1, -1]):
                break
        self._inverse: Inverse | None = None

    def solve(self, vectors: Floats) -> Floats:
        """(JᵀJ + ridge)⁻¹ `vectors`, of shape (weights,) or (weights, k)."""
        if vectors.ndim == 1 and self._gram.dtype == tf.float32:  # Hundreds of these follow.
            self._inverse = self._inverse or Inverse(self._factor)
            return self._inverse(vectors)
        columns = self._tensor(vectors.reshape(self._weights, -1))
        if self._jacobian is None:
            solved = self._solve_gram(columns)
        else:
            solved = self._unexplained(columns, self._jacobian @ columns) / self._ridge
        return np.asarray(solved, float).reshape(vectors.shape)

    def determined(self, rng: np.random.Generator, probes: int = 48) -> Floats:
        """The diagonal of JᵀJ (JᵀJ + ridge)⁻¹, by Hutchinson's estimator."""
        signs = rng.choice([-1.0, 1.0], (self._weights, probes))
        return 1 - self._ridge * np.mean(signs * self.solve(signs), axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Normal draws with covariance (JᵀJ + ridge)⁻¹, of shape (count, weights)."""
        normal = self._tensor(rng.normal(size=(self._weights, count)))
        if self._jacobian is None:
            return np.asarray(tf.linalg.triangular_solve(self._factor, normal, adjoint=True)).T
        normal /= np.sqrt(self._ridge)
        seen = self._jacobian @ normal + rng.normal(size=(len(self._jacobian), count))
        return np.asarray(self._unexplained(normal, seen)).T

    def log_determinant(self) -> float:
        """log det(JᵀJ / ridge + 1)."""
        diagonal = np.asarray(tf.linalg.diag_part(self._factor), float)
        return float(np.sum(np.log(diagonal**2 / self._ridge)))

    def _unexplained(self, columns: tf.Tensor, seen: tf.Tensor) -> tf.Tensor:
        return columns - tf.matmul(self._jacobian, self._solve_gram(seen), transpose_a=True)

    def _solve_gram(self, columns: tf.Tensor) -> tf.Tensor:
        half = tf.raw_ops.MatrixTriangularSolve(matrix=self._factor, rhs=columns)
        return tf.raw_ops.MatrixTriangularSolve(matrix=self._factor, rhs=half, adjoint=True)

    def _tensor(self, array: Floats) -> tf.Tensor:
        return tf.constant(array.astype(self._gram.dtype.as_numpy_dtype))
