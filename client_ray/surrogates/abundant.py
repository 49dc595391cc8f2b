"""Training on rows that are cheap, free of noise, and as many as are asked for.

Nothing need be inferred from few points here, so plain least squares with a faint weight decay will
do, and held-out rows tell the error. What counts is speed: L-BFGS takes the steps, preconditioned
by a damped Gauss–Newton matrix that is kept in single precision and seldom rebuilt.
"""

from functools import partial

import numpy as np
from scipy.linalg import blas, cho_factor, solve_triangular

from client_ray.arrays import Floats
from client_ray.surrogates.compiled import BLOCKS, Compiled, jacobian, squared_misfit
from client_ray.surrogates.dataset import Dataset
from client_ray.surrogates.layout import Layout
from client_ray.surrogates.lbfgs import lbfgs_direction

STEPS = 100
_MEMORY = 40
# Weight decay and damping, in units of the mean squared misfit.
DECAY, DAMPING = 1.0, 100.0
# Of the diagonal. Less would let rounding make the matrix indefinite.
_ROUNDING = 1e-5
ROWS = 1.0


class Descent:
    """Lowers the squared misfit of `data`, one round at a time."""

    def __init__(self, layout: Layout, weights: Floats, data: Dataset) -> None:
        self.layout, self.weights, self._data = layout, weights, data
        self._rows = np.column_stack([data.z, data.target, 1 / data.tolerance]).astype(np.float32)
        self._neutral, self._decays = layout.neutral_weights(), np.ones(layout.size)
        for name in ("lowest", "offset", "linear"):
            layout.views(self._decays)[name][:] = 0.01
        self.loss = self._misfit(weights)[0] / len(data)

    def round(self, rng: np.random.Generator) -> None:
        decay = DECAY * self.loss * self._decays
        self._factor = self._factorise(decay + DAMPING * self.loss, rng)
        cost = partial(self._cost, decay=decay)
        value, slope = cost(self.weights)
        history: list[tuple[Floats, Floats]] = []
        scale = 1.0
        for _ in range(STEPS):
            direction = lbfgs_direction(slope, history[-_MEMORY:], partial(self._solve, scale=scale))
            for length in 0.3 ** np.arange(8):
                new_value, new_slope = cost(self.weights + length * direction)
                if new_value < value:
                    break
            else:
                break
            move, change = length * direction, new_slope - slope
            if move @ change > 0:
                history.append((move, change))
                scale = move @ change / (change @ self._solve(change))
            self.weights, value, slope = self.weights + length * direction, new_value, new_slope
        self.loss = self._misfit(self.weights)[0] / len(self._data)

    def plausible_changes(self, count: int, rng: np.random.Generator) -> Floats:
        """Of the weights, by the Laplace approximation of the last round: (count, weights)."""
        normal = rng.normal(size=(self.layout.size, count)).astype(np.float32)
        return np.float32(self.loss**0.5) * solve_triangular(self._factor, normal).T

    def _misfit(self, weights: Floats) -> tuple[float, Floats]:
        totals = Compiled(self.layout, weights)(squared_misfit, self._rows).sum(0, dtype=float)
        return float(totals[0]), totals[1:]

    def _cost(self, weights: Floats, decay: Floats) -> tuple[float, Floats]:
        with np.errstate(invalid="ignore", over="ignore"):  # The line search shortens such a step.
            total, slope = self._misfit(weights)
        pull = decay * (weights - self._neutral)
        return total + pull @ (weights - self._neutral), slope / 2 + pull

    def _factorise(self, ridge: Floats, rng: np.random.Generator) -> Floats:
        """The upper Cholesky factor of JᵀJ + `ridge`, from about as many rows as weights."""
        data, size = self._data, self.layout.size
        network, gram = Compiled(self.layout, self.weights), np.zeros((size, size), "f", "F")
        rows = rng.permutation(len(data))[: int(ROWS * size)]
        for block in np.split(rows, range(BLOCKS[1], len(rows), BLOCKS[1])):
            slopes = network(jacobian, data.z[block]) / data.tolerance[block, None].astype("f")
            blas.ssyrk(len(data) / len(rows), slopes.T, beta=1.0, c=gram, overwrite_c=True)
        gram[np.diag_indices(size)] += ridge + _ROUNDING * np.diag(gram)
        return cho_factor(gram, overwrite_a=True, check_finite=False)[0]

    def _solve(self, slope: Floats, scale: float = 1.0) -> Floats:
        half = blas.strsv(self._factor, slope.astype(np.float32), trans=1)
        return scale * blas.strsv(self._factor, half).astype(float)
