"""Training on rows that are cheap, free of noise, and as many as are asked for.

Nothing need be inferred from few points here, so least squares with a faint weight decay will do,
and held-out rows tell when to stop. What counts is speed: L-BFGS takes the steps, preconditioned by
a damped Gauss–Newton matrix that is kept in single precision and seldom rebuilt.
"""

import numpy as np
from scipy.linalg import blas, cho_factor, solve_triangular

from client_ray.arrays import Floats
from client_ray.settings import Settings
from client_ray.surrogates.adam import mean_loss
from client_ray.surrogates.compiled import BLOCKS, Compiled, jacobian, squared_misfit
from client_ray.surrogates.dataset import Dataset, hold_out
from client_ray.surrogates.layout import Layout
from client_ray.surrogates.lbfgs import lbfgs_direction
from client_ray.surrogates.noise import Noise
from client_ray.surrogates.polish import ENSEMBLE_SIZE
from client_ray.surrogates.quadratic import quadratic_start

# Steps of L-BFGS for each matrix, which then cost about as much as it does.
_STEPS, _MEMORY = 100, 40
# In units of the mean squared misfit. The quadratic part of the network hardly decays.
_DECAY, _QUADRATIC_DECAY, _DAMPING = 3.0, 0.01, 3000.0
# Of the diagonal. Less would let rounding make the matrix indefinite.
_ROUNDING = 1e-5
# More rows for each weight do not make a better preconditioner.
_ROWS_A_WEIGHT = 3
# A round that leaves more of the held-out error is the last.
_STALLED = 0.96


def train_on_plenty(
    layout: Layout,
    start: Floats | None,
    data: Dataset,
    aim: float,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Noise]:
    """Weights, equally plausible changes of them, and the misfit, which is to reach `aim`."""
    held = hold_out(data.call, settings.validation_fraction, rng)
    tests = data[held] if held.any() else data
    weights = _fresh_start(layout, data, rng) if start is None else start
    descent, error = _Descent(layout, weights, data[~held]), np.inf
    for _ in range(max(settings.polish_steps, 1)):
        descent.round(rng)
        before, error = error, float(np.sqrt(mean_loss(layout, descent.weights, tests)))
        if error < aim or error > _STALLED * before:
            break
    return descent.weights, descent.plausible_changes(rng), Noise(error)


def _fresh_start(layout: Layout, data: Dataset, rng: np.random.Generator) -> Floats:
    """The best quadratic, with small weights where zeros would have no gradient."""
    weights = quadratic_start(layout, data, rng)
    views, spare = layout.views(weights), slice(layout.dimension, None)
    views["kernel0"] /= 2
    views["readout"][:] = rng.normal(0, 0.01, views["readout"].shape)
    views["linear"][:, spare] = rng.normal(0, 0.03, views["linear"][:, spare].shape)
    views["lowest"] -= np.sum(1 - views["offset"][spare] ** 2)
    views["offset"][spare] = 1
    return weights


class _Descent:
    def __init__(self, layout: Layout, weights: Floats, data: Dataset) -> None:
        self._layout, self.weights, self._data = layout, weights, data
        self._rows = np.column_stack([data.z, data.target, 1 / data.tolerance]).astype(np.float32)
        self._neutral, self._decays = layout.neutral_weights(), np.full(layout.size, _DECAY)
        for name in ("lowest", "offset", "linear"):
            layout.views(self._decays)[name][:] *= _QUADRATIC_DECAY

    def round(self, rng: np.random.Generator) -> None:
        self._loss = mean_loss(self._layout, self.weights, self._data) + 1e-12
        self._factor = self._factorise(self._loss * (self._decays + _DAMPING), rng)
        self._scale = 1.0
        value, slope = self._cost(self.weights)
        history: list[tuple[Floats, Floats]] = []
        for _ in range(_STEPS):
            direction = lbfgs_direction(slope, history[-_MEMORY:], self._solve)
            for length in 0.3 ** np.arange(8):
                new_value, new_slope = self._cost(self.weights + length * direction)
                if new_value < value:
                    break
            else:
                return
            move, change = length * direction, new_slope - slope
            if move @ change > 0:
                history.append((move, change))
                self._scale *= move @ change / (change @ self._solve(change))
            self.weights, value, slope = self.weights + move, new_value, new_slope

    def plausible_changes(self, rng: np.random.Generator) -> Floats:
        """By the Laplace approximation of the last round: (members, weights)."""
        normal = rng.normal(0, self._loss**0.5, (self._layout.size, ENSEMBLE_SIZE))
        return solve_triangular(self._factor, normal.astype(np.float32), check_finite=False).T

    def _cost(self, weights: Floats) -> tuple[float, Floats]:
        """Squared misfits and decay, and half their gradient."""
        with np.errstate(invalid="ignore", over="ignore"):  # The line search shortens such a step.
            totals = Compiled(self._layout, weights)(squared_misfit, self._rows).sum(0, dtype=float)
        pull = self._loss * self._decays * (weights - self._neutral)
        return totals[0] + pull @ (weights - self._neutral), totals[1:] / 2 + pull

    def _factorise(self, ridge: Floats, rng: np.random.Generator) -> Floats:
        """The upper Cholesky factor of JᵀJ + `ridge`."""
        data, size = self._data, self._layout.size
        network, gram = Compiled(self._layout, self.weights), np.zeros((size, size), "f", "F")
        rows = rng.permutation(len(data))[: _ROWS_A_WEIGHT * size]
        for block in np.split(rows, range(BLOCKS[1], len(rows), BLOCKS[1])):
            slopes = network(jacobian, data.z[block]) / data.tolerance[block, None].astype("f")
            blas.ssyrk(len(data) / len(rows), slopes.T, beta=1.0, c=gram, overwrite_c=True)
        gram[np.diag_indices(size)] += ridge + _ROUNDING * np.diag(gram)
        return cho_factor(gram, overwrite_a=True, check_finite=False)[0]

    def _solve(self, slope: Floats) -> Floats:
        half = blas.strsv(self._factor, slope.astype(np.float32), trans=1)
        return self._scale * blas.strsv(self._factor, half).astype(float)
