"""The χ² that a profile minimises, and what confines it. Points are in physical units."""

from collections.abc import Sequence

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.network.emulator import Emulator
from client_ray.results.coverage import density_at_edge
from client_ray.sampling.priors import Prior, differences, external_columns

# How far a cut pushes, and the nearest that is resolved, in σ.
_REACH, _NEAREST = 0.3, 1e-9
_SECTIONS, _ROUNDS = 8, 7
# A minimum this near the end of the learned region, in σ, may be held back by it.
_PRESSED = 0.1


class Landscape:
    """χ² = −2 log L, plus the prior's terms if `with_priors`; infinite where either is zero."""

    def __init__(self, emulator: Emulator, samples: Floats, with_priors: bool = True) -> None:
        """`samples` (n, d) of the posterior set the scales."""
        self.emulator, self.with_priors = emulator, with_priors
        self.box = emulator.box
        self.scale = samples.std(axis=0)
        self.correlation = np.atleast_2d(np.corrcoef(samples.T))
        self._prior = Prior(emulator)
        self._all_columns = np.arange(len(self.scale))
        has_edge = emulator.has_edge
        self._cut_columns = self._all_columns if has_edge else external_columns(emulator.space)

    def chi2(self, points: Floats) -> Floats:
        """(n, d) -> (n,)."""
        emulator = self.emulator
        return self.total(
            points, np.where(emulator.fails(points), -np.inf, emulator.extrapolated(points))
        )

    def total(self, points: Floats, log_likelihood: Floats) -> Floats:
        """χ² for a given `log_likelihood` (n,), such as the true one."""
        terms = self.emulator.space.prior_terms(points)
        chi2 = -2 * (log_likelihood + (terms if self.with_priors else 0))
        return np.where(np.isfinite(chi2) & np.isfinite(terms), chi2, np.inf)

    def chi2_error(self, points: Floats) -> Floats:
        """As expected at minima; infinite at the end of the learned region and beyond: (n,)."""
        emulator, (count, dimension) = self.emulator, points.shape
        variances, axes = np.linalg.eigh(self.correlation)
        steps = _PRESSED * (axes * np.sqrt(np.abs(variances))).T * self.scale
        starts = np.repeat(points, 2 * dimension, axis=0)
        ends = starts + np.tile(np.concatenate([steps, -steps]), (count, 1))
        moves = np.clip(ends, emulator.space.lower, emulator.space.upper) - starts
        edge = density_at_edge(emulator, lambda x: -self.chi2(x) / 2, starts, moves)
        free = edge.reshape(count, 2 * dimension).max(axis=1) < 0.5
        return np.where(free & emulator.learned(points), 2 * emulator.error(points), np.inf)

    def gradient(self, points: Floats) -> Floats:
        slopes = self.emulator.gradient(points)
        if self.with_priors:
            slopes = slopes + self._prior.gradient(points, self.scale)
        return -2 * slopes

    def coordinates(self, points: Floats, names: Sequence[str]) -> Floats:
        """The sampled or derived parameters `names`: (n, d) -> (n, len(names))."""
        columns = dict(zip(self.emulator.parameters, points.T, strict=True))
        if not columns.keys() >= set(names):
            columns = self.emulator.derived(points) | columns
        return np.array([columns[name] for name in names]).reshape(len(names), len(points)).T

    def coordinate_gradient(self, points: Floats, name: str) -> Floats:
        def coordinate(moved: Floats) -> Floats:
            return self.coordinates(moved, [name])[:, 0]

        return differences(coordinate, points, self._all_columns, self.scale)

    def cut_normals(self, points: Floats, free: Mask) -> Floats:
        """For each point, the a of a cut a·Δx/σ = 1 nearby, or zeros: (n, d).

        An external prior tells only whether a point is allowed. But the distance to a plane along
        an axis is 1/a of that axis, and distances can be found by bisection.
        """
        normals = np.zeros_like(points)
        columns = self._cut_columns[free[self._cut_columns]]
        if not len(columns):
            return normals
        rows, axes, signs = (
            grid.ravel() for grid in np.meshgrid(np.arange(len(points)), columns, [1.0, -1.0])
        )
        cut = ~self._allows(points[rows], axes, signs[:, None] * _REACH)[:, 0]
        rows, axes, signs = rows[cut], axes[cut], signs[cut]
        if len(rows):
            near, ratio = np.full(len(rows), _NEAREST), _REACH / _NEAREST
            for _ in range(_ROUNDS):
                ratio **= 1 / _SECTIONS
                tried = (signs * near)[:, None] * ratio ** np.arange(1, _SECTIONS)
                near *= ratio ** self._allows(points[rows], axes, tried).cumprod(axis=1).sum(axis=1)
            np.add.at(normals, (rows, axes), signs * (1 / near - 1 / _REACH))
        return normals

    def _allows(self, points: Floats, axes: Integers, steps: Floats) -> Mask:
        """Whether each of `points` (n, d) may take `steps` (n, k), in σ, along its axis: (n, k)."""
        moved = np.repeat(points[:, None], steps.shape[1], axis=1)
        moved[np.arange(len(points)), :, axes] += steps * self.scale[axes, None]
        moved = np.clip(moved.reshape(-1, points.shape[1]), *self.box)
        allowed = self.emulator.space.prior_terms(moved) > -np.inf
        allowed &= ~self.emulator.fails(moved)
        return allowed.reshape(steps.shape)
