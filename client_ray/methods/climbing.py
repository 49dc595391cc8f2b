"""Follows the true likelihood uphill from far points that are more probable than they should be.

A lone point on the slope of an unknown mode is fitted as a harmless plateau, so only a surrogate
that has not seen the point is asked.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from client_ray.arrays import Floats
from client_ray.methods.design import MOST_SCOUTED_DIMENSIONS
from client_ray.methods.scouts import Ellipsoid, rim_of_a_mode
from client_ray.methods.valleys import LogPosterior
from client_ray.network.region import fold
from client_ray.space.parameters import Space

_MOST_STEPS = 6
# A point is a hint if its Δχ² is below the first share of what a Gaussian or the surrogate expects,
# or below the second of what both do.
_SURPRISING, _UNEXPECTED = 0.9, 0.98
PROGRESS = 0.7
"""A climb goes on while each step cuts Δχ² by this factor, and it remains a hint."""
# In standard deviations of the posterior.
_SLOPE_STEP = 0.3
# Shares of the distance to a round peak that is as high as the known one.
_STRIDES = np.array([0.25, 0.5, 1.0])


def chance_of_a_hint(points: Floats, centres: Floats) -> float:
    """The share of `centres` at which a copy of the known mode would make a hint of a point.

    Both are whitened. It is 1 if the prior leaves no room for another mode.
    """
    hints = cdist(centres, points, "sqeuclidean") < _SURPRISING * np.sum(points**2, axis=1)
    return float(hints.any(axis=1).mean()) if len(centres) else 1.0


@dataclass(frozen=True)
class Climb:
    space: Space
    posterior: Ellipsoid
    peak: float
    """The highest log-posterior that is known."""
    truth: LogPosterior
    expected: LogPosterior
    """Of the known mode alone."""
    climbers: int = 2
    """For each kind of hint."""

    def follow_hints(self, points: Floats, values: Floats) -> None:
        """Climb from the most surprising of the evaluated `points`, whose log-posteriors are
        `values`. What is found is in the calls of `truth`."""
        either, both = self._surprises(points, values)
        hints = sorted(
            {
                *self._hints(points, values, both, _UNEXPECTED),
                *self._hints(points, values, either, _SURPRISING),
            }
        )
        points, values = points[hints], values[hints]
        for _ in range(_MOST_STEPS):
            # Within one of the peak there is nothing left to show.
            points, values = points[values < self.peak - 1], values[values < self.peak - 1]
            if len(points) == 0:
                return
            ends, heights = self._step(points, values)
            going = self.peak - heights < PROGRESS * (self.peak - values)
            going &= self._surprises(ends, heights)[0] < _SURPRISING
            points, values = ends[going], heights[going]

    def _surprises(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Δχ² as a share of the more, and of the less, that a Gaussian and the surrogate expect.

        It is infinite where the known mode reaches. Beside a curved mode, all is far less probable
        than a Gaussian would be, a second mode's slope too. Along its arms the Gaussian is the
        better guide, as a fit may flatten there.
        """
        radii, fitted = self.posterior.radii(points), 2 * (self.peak - self.expected(points))
        gaussian = np.where(radii > self.posterior.reach, radii**2, 0)
        # In many dimensions a Gaussian alone is no guide, and a step is costly.
        is_few = np.sum(~self.space.fast) <= MOST_SCOUTED_DIMENSIONS
        more = np.fmax(gaussian * is_few, fitted)
        expected = np.array([more, np.minimum(gaussian, fitted)])
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.nan_to_num(2 * (self.peak - values) / expected, nan=np.inf)
        rim = min(self.posterior.reach**2, rim_of_a_mode(self.space))
        either, both = np.where(expected > rim, shares, np.inf)
        return either, both

    def _hints(self, points: Floats, values: Floats, surprise: Floats, limit: float) -> list[int]:
        z, tops, fresh = self.posterior.whiten(points), 0, []
        for row in np.argsort(surprise):
            if surprise[row] > limit or tops == self.climbers:
                break
            distances = np.linalg.norm(z - z[row], axis=1)
            # The posterior that measured the step was a little different.
            climbed_before = np.isclose(distances, _SLOPE_STEP, rtol=0.1).any()
            # A better point close by leads the same way, as along a curved arm.
            alone = not (values[distances < np.linalg.norm(z[row]) / 4] > values[row]).any()
            tops += bool(climbed_before or alone)
            if alone and not climbed_before:
                fresh.append(int(row))
        return fresh

    def _step(self, points: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The best of a few strides along each point's gradient, and the log-posterior there."""
        near, heights = self._evaluate(points[:, None] + _SLOPE_STEP * self.posterior.root)
        strides = np.empty((len(points), len(_STRIDES), self.space.dimension))
        for row, (point, value) in enumerate(zip(points, values, strict=True)):
            usable = np.isfinite(heights[row])
            offsets = self.posterior.whiten(near[row]) - self.posterior.whiten(point[None])
            slope = np.linalg.lstsq(offsets[usable], heights[row, usable] - value)[0]
            way = 2 * (self.peak - value) * slope / (slope @ slope + 1e-300)
            # On a plateau that would be endless.
            way /= max(np.linalg.norm(way) / self.posterior.radii(point[None])[0], 1)
            strides[row] = point + _STRIDES[:, None] * way @ self.posterior.root
        ends, heights = self._evaluate(strides)
        best = np.arange(len(points)), heights.argmax(axis=1)
        return ends[best], heights[best]

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        """`points` (climbers, k, d) inside the bounds, and the truth there: (climbers, k)."""
        inside = fold(self.space, points.reshape(-1, self.space.dimension))
        return inside.reshape(points.shape), self.truth(inside).reshape(points.shape[:2])
