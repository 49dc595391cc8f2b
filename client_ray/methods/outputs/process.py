"""One Gaussian process over the slow parameters, shared by all outputs.

With u the warped and standardised parameters, z = uA and M the Matérn function of order 7/2,

    k(u, u′) = a₁ (1 + u·u′) + a₂ (z·z′)² + s M(|z − z′|) + n δ(u, u′).

Its prediction is a weighted sum of the calls, with the same weights for every output. The warps, A
and the amplitudes maximise the marginal likelihood (Rasmussen and Williams 2006, chapter 5). A
library's process would not do: none learns a full metric and warps for many outputs at once
without a second deep-learning framework.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from client_ray.arrays import Floats, Integers
from client_ray.network import portable
from client_ray.network.fit import Columns

# Of the normal priors on the hyperparameters: the warps, the logarithms of A's diagonal, and its
# other entries as a share of the diagonal's.
_WARP_WIDTH, _SCALE_WIDTH, _SHEAR_WIDTH = 1.5, 1.5, 0.3
_FIRST_LENGTH = 8.0
_STRONGEST_WARP = 8.0
# Keeps the kernel matrix positive in double precision.
_JITTER = 1e-13
_MOST_STEPS, _UNUSABLE = 200, 1e9


@dataclass(frozen=True)
class Process:
    points: Floats
    """The calls' slow parameters, of shape (n, s). Other points are 0 in columns that they lack."""
    box: Floats
    """Limits, of shape (2, s), within which the warps bend."""
    hyperparameters: Floats

    def weights(self, points: Floats) -> Floats:
        """Of the calls in the prediction at `points`: (m, s) -> (m, n)."""
        weights = cho_solve(self._factor, self._kernel(self._inputs, self._warp(points))).T
        # They sum to one, so that they mean the same whatever calls are added later.
        return weights + (1 - weights.sum(axis=1, keepdims=True)) / len(self.points)

    def covariance(self, points: Floats, others: Floats) -> Floats:
        """Of the prediction's error, without the noise: (m, s), (k, s) -> (m, k)."""
        u, v = self._warp(points), self._warp(others)
        return self._kernel(u, v) - self._explained(u).T @ self._explained(v)

    def variance(self, points: Floats) -> Floats:
        """The diagonal of `covariance`: (m, s) -> (m,)."""
        u = self._warp(points)
        prior = portable.kernel_diagonal(u, self._metric, self._amplitudes)
        return np.maximum(prior - np.sum(self._explained(u) ** 2, axis=0), 0)

    @property
    def noise(self) -> float:
        """The variance of the theory code's own scatter."""
        return float(self._amplitudes[3])

    def left_out(self, values: Floats) -> tuple[Floats, Floats]:
        """The errors (n, k) of predicting each call's `values` from the others; the variances."""
        diagonal = np.diag(self._inverse)
        return self.columns(values).coefficients / diagonal[:, None], 1 / diagonal

    def left_out_weights(self, calls: Integers) -> Floats:
        """`weights` at each of `calls`, by index, with that one left out: (m,) -> (m, n)."""
        own = np.eye(len(self.points))[calls]
        weights = own - self._inverse[calls] / np.diag(self._inverse)[calls, None]
        return weights + (1 - weights.sum(axis=1, keepdims=True)) * (1 - own) / (own.shape[1] - 1)

    def error_root(self, values: Floats) -> Floats:
        """E, (k, k), where Eᵀ E times `variance` is the covariance of the errors of `values`."""
        white = solve_triangular(self._factor[0], values - values.mean(axis=0), lower=True)
        padded = np.vstack([white, np.zeros((values.shape[1],) * 2)])
        return np.linalg.qr(padded, "r") / np.sqrt(len(values))

    def columns(self, values: Floats, signs: Floats | float = 0.0) -> Columns:
        """The interpolation of `values` (n, k), which are logarithms where `signs` is not 0."""
        mean = values.mean(axis=0)
        return Columns(cho_solve(self._factor, values - mean), mean, signs + np.zeros(len(mean)))

    def stored(self) -> dict[str, Floats]:
        """The fields of an OutputModel that describe the process itself."""
        known, size = self._bend(self.points), self.points.shape[1]
        identity = np.eye(len(self.points))
        return {
            "box": self.box,
            "warps": self.hyperparameters[4 : 4 + size],
            "centre": known.mean(axis=0),
            "unit": known.std(axis=0) + 1e-12,
            "calls": self._inputs,
            "metric": self._metric,
            "amplitudes": self._amplitudes,
            "inverse_root": solve_triangular(self._factor[0], identity, lower=True).T,
        }

    def cost(self, targets: Floats) -> tuple[float, Floats]:
        """−log marginal likelihood, for each column of `targets` (n, k), and its gradient."""
        u, metric, (a1, a2, s, noise) = self._inputs, self._metric, self._amplitudes
        alpha = cho_solve(self._factor, targets) / np.sqrt(targets.shape[1])
        value = np.sum(alpha * targets) / (2 * np.sqrt(targets.shape[1]))
        value += np.log(np.diag(self._factor[0])).sum()
        by_kernel = (self._inverse - alpha @ alpha.T) / 2
        z = u @ metric
        dots = z @ z.T
        r = np.sqrt(7) * cdist(z, z)
        decay = by_kernel * s * np.exp(-r)
        bumps = decay * 7 / 15 * (3 + r * (3 + r))
        by_z = 4 * a2 * (by_kernel * dots) @ z + 2 * (bumps @ z - bumps.sum(axis=1)[:, None] * z)
        by_u = 2 * a1 * by_kernel @ u + by_z @ metric.T
        by_amplitudes = [
            a1 * np.sum(by_kernel * (u @ u.T + 1)),
            a2 * np.sum(by_kernel * dots**2),
            np.sum(decay * (1 + r * (1 + r * (0.4 + r / 15)))),
            noise * np.trace(by_kernel),
        ]
        nudged = self.hyperparameters.copy()
        nudged[4 : 4 + len(metric)] += 1e-5
        by_warps = np.sum(by_u * (Process(self.points, self.box, nudged)._inputs - u), 0) / 1e-5
        by_metric = u.T @ by_z
        by_shears = by_metric * np.diag(metric)[:, None]
        np.fill_diagonal(by_shears, np.sum(by_metric * metric, axis=1))
        return float(value), np.concatenate([by_amplitudes, by_warps, by_shears.ravel()])

    @cached_property
    def _amplitudes(self) -> Floats:
        return np.exp(self.hyperparameters[:4])

    @cached_property
    def _metric(self) -> Floats:
        size = self.points.shape[1]
        shears = self.hyperparameters[4 + size :].reshape(size, size).copy()
        scales = np.exp(np.diag(shears))
        np.fill_diagonal(shears, 1.0)
        return scales[:, None] * shears

    def _bend(self, points: Floats) -> Floats:
        return portable.warp(points, self.box, self.hyperparameters[4 : 4 + self.box.shape[1]])

    def _warp(self, points: Floats) -> Floats:
        known = self._bend(self.points)
        return (self._bend(points) - known.mean(axis=0)) / (known.std(axis=0) + 1e-12)

    @cached_property
    def _inputs(self) -> Floats:
        return self._warp(self.points)

    def _kernel(self, u: Floats, v: Floats) -> Floats:
        return portable.kernel(u, v, self._metric, self._amplitudes)

    @cached_property
    def _factor(self) -> tuple[Floats, bool]:
        matrix = self._kernel(self._inputs, self._inputs)
        matrix[np.diag_indices_from(matrix)] += self.noise + _JITTER * np.trace(matrix)
        return cho_factor(matrix, lower=True)

    @cached_property
    def _inverse(self) -> Floats:
        return cho_solve(self._factor, np.eye(len(self.points)))

    def _explained(self, u: Floats) -> Floats:
        return solve_triangular(self._factor[0], self._kernel(self._inputs, u), lower=True)


def with_offsets(slow: Floats, box: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """The `points` and `box` of a process, where calls of a larger model have `offsets` (n, e)."""
    lowest, highest = offsets.min(axis=0), offsets.max(axis=0)
    limits = [1.5 * lowest - highest / 2, 1.5 * highest - lowest / 2]
    return np.hstack([slow, offsets]), np.hstack([box, limits])


def fit_process(
    points: Floats, box: Floats, targets: Floats, least_noise: float, earlier: Process | None = None
) -> Process:
    """The process that best explains `targets` (n, k), which share a unit, at `points` (n, s).

    The marginal likelihood has poor local peaks, so an `earlier` process gives a second start.
    """
    size, targets = points.shape[1], targets - targets.mean(axis=0)
    power, diagonal = np.log(np.mean(targets**2) + least_noise**2), np.eye(size).ravel()
    least = 2 * np.log(least_noise)
    mean = np.concatenate([[power] * 3, [least], np.zeros(size), -np.log(_FIRST_LENGTH) * diagonal])
    width = np.concatenate(
        [[5.0] * 4, np.full(size, _WARP_WIDTH), np.where(diagonal, _SCALE_WIDTH, _SHEAR_WIDTH)]
    )
    lowest, highest = mean - 6 * width, mean + 4 * width
    lowest[3] = least
    lowest[4 : 4 + size], highest[4 : 4 + size] = -_STRONGEST_WARP, _STRONGEST_WARP

    def cost(hyperparameters: Floats) -> tuple[float, Floats]:
        try:
            value, gradient = Process(points, box, hyperparameters).cost(targets)
        except np.linalg.LinAlgError:  # A trial step too far, which the line search then shortens.
            value, gradient = _UNUSABLE, np.zeros_like(mean)
        pull = (hyperparameters - mean) / width
        return value + pull @ pull / 2, gradient + pull / width

    start = mean.copy()
    start[3] = max(least, power - 10)
    bounds, options = np.column_stack([lowest, highest]), {"maxiter": _MOST_STEPS, "ftol": 1e-6}
    starts = [start, *([earlier.hyperparameters.clip(lowest, highest)] if earlier else [])]
    fits = [minimize(cost, one, jac=True, bounds=bounds, options=options) for one in starts]
    return Process(points, box, min(fits, key=lambda fit: fit.fun).x)
