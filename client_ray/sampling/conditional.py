"""Draws the fast parameters given the slow ones, so that weights are needed in few dimensions.

For each slow point, a few steps down the network's gradient find the peak m of the fast parameters.
About that peak their distribution is nearly the same all over the posterior, thin arms included, so
one mixture fitted to the walkers' u − m describes it. u is the probit of a fast parameter's place
in the region, which takes bounds to infinity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.sampling.mixture import Mixture, blend, fit_mixture
from client_ray.sampling.moves import LogDensity
from client_ray.sampling.probit import LARGEST, Probit

_STEPS = 8


@dataclass(frozen=True)
class FastBlock:
    fast: Mask
    log_prior: LogDensity
    slopes_at: Callable[[Floats], Callable[[Floats], Floats]]
    """For points (n, d): the slope of the log-likelihood along the fast parameters, (n, f), as a
    function of a change of those."""


class Conditional:
    def __init__(self, block: FastBlock, box: Floats, walkers: Floats) -> None:
        """`walkers` (n, d) are rough samples of the posterior within `box` (2, d)."""
        self._block, self.fast = block, block.fast
        self._probit = Probit(box[:, self.fast])
        self._middle, self._unit = walkers.mean(axis=0), walkers.std(axis=0) + 1e-300
        self._typical = walkers[np.argmin(np.sum(((walkers - self._middle) / self._unit) ** 2, 1))]
        self._prior = self._quadratic_prior()
        slow = walkers[:, ~self.fast]
        u = self._probit(walkers[:, self.fast])
        self._guess = np.linalg.lstsq(self._padded(slow), u)[0]
        # Over a distribution, the mean square of the slope is the mean curvature.
        slopes = self._slope_function(slow)(u)
        self._precision = slopes.T @ slopes / len(u) + np.eye(u.shape[1]) / 10
        self._scatter = self._bulk = fit_mixture(u - self._peaks(slow), most_components=8)

    def widen(self, heavy: Floats) -> None:
        """Reach further towards the draws of most weight, (n, d), such as those in a funnel."""
        offsets = self._probit(heavy[:, self.fast]) - self._peaks(heavy[:, ~self.fast])
        main = np.argmax(self._bulk.shares)
        mean, root = self._bulk.means[main], self._bulk.roots[main]
        white = np.linalg.solve(root, (offsets - mean).T)
        variances, axes = np.linalg.eigh(white @ white.T / len(heavy))
        # Chance alone spreads the variances up to this (Marchenko and Pastur 1967).
        chance = (1 + np.sqrt(len(mean) / len(heavy))) ** 2
        wider = root @ axes * np.sqrt(np.where(variances > chance, 3 * variances, 1))
        tails = Mixture(np.ones(1), mean[None], np.linalg.cholesky(wider @ wider.T)[None], 0)
        self._scatter = blend([(2, self._bulk), (1, tails)], self._bulk.freedom)

    def draw(self, slow: Floats, each: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Whole points, (n, each, d), for `slow` (n, s); and their conditional log-density."""
        offsets = self._scatter.draw(len(slow) * each, rng)
        u = self._peaks(slow)[:, None] + offsets.reshape(len(slow), each, offsets.shape[1])
        log_density = self._scatter.log_density(offsets).reshape(len(slow), each)
        log_density -= self._probit.log_jacobian(u)
        points = np.empty((len(slow), each, len(self.fast)))
        points[..., ~self.fast] = slow[:, None]
        points[..., self.fast] = self._probit.inverse(u)
        return points, log_density

    def _peaks(self, slow: Floats) -> Floats:
        """Newton steps with the mean curvature, each of a length that the last one suggests."""
        slope_at, covariance = self._slope_function(slow), np.linalg.inv(self._precision)
        u = (self._padded(slow) @ self._guess).clip(-LARGEST, LARGEST)
        slope, length = slope_at(u), np.full((len(u), 1), 0.7)
        for _ in range(_STEPS):
            step = slope @ covariance
            u, before = (
                (u + length * step.clip(-1, 1)).clip(-LARGEST, LARGEST),
                slope,
            )
            slope = slope_at(u)
            left = np.sum(step * slope, axis=1) / (np.sum(step * before, axis=1) + 1e-300)
            length = np.clip(length / np.maximum(1 - left, 0.1)[:, None], 0.05, 1.0)
        return u

    def _slope_function(self, slow: Floats) -> Callable[[Floats], Floats]:
        """Of the log-density in u."""
        points = np.tile(self._typical, (len(slow), 1))
        points[:, ~self.fast] = slow
        likelihood, (prior_slope, prior_bend) = self._block.slopes_at(points), self._prior

        def slope_at(u: Floats) -> Floats:
            offsets = self._probit.inverse(u) - self._typical[self.fast]
            stretch = self._probit.stretch(u)
            return (likelihood(offsets) + prior_slope + offsets @ prior_bend) * stretch - u

        return slope_at

    def _quadratic_prior(self) -> tuple[Floats, Floats]:
        """Slope and curvature of the log-prior at a typical point. A cut adds nothing to them."""
        point, sizes = self._typical, self._unit[self.fast] / 100
        shifts = np.eye(len(point))[self.fast] * sizes[:, None]
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[:, :, None, None, None]
        corners = point + signs[:, 0] * shifts[:, None] + signs[:, 1] * shifts
        values = self._block.log_prior(corners.reshape(-1, len(point)))
        a, b, c, d = values.reshape(corners.shape[:3])
        with np.errstate(invalid="ignore"):
            slope, bend = (np.where(np.isfinite(x), x, 0) for x in (np.diag(a - d), a - b - c + d))
        return slope / (4 * sizes), bend / (4 * np.outer(sizes, sizes))

    def _padded(self, slow: Floats) -> Floats:
        standard = (slow - self._middle[~self.fast]) / self._unit[~self.fast]
        return np.column_stack([np.ones(len(slow)), standard])
