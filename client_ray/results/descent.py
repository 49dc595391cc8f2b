"""Minimises χ² from many starts at once, since the network is far cheaper in batches.

This is damped BFGS with an interior-point barrier (Nocedal and Wright 2006, chapters 18 and 19).
SciPy's optimisers take one start at a time, and stall at a cut that is only known as −inf.
Slopes and steps are in units of σ.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.results.landscape import Landscape

# μ: about the excess in χ² that each bound, cut or tether leaves.
_BARRIERS = (3e-2, 1e-3, 3e-5)
_MOST_ITERATIONS = 120
_LONGEST_STEP = 2.0
_FRACTIONS = ((1.0,), (0.4, 0.15, 0.05), (1e-2, 2e-3, 3e-4, 3e-5))
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True)
class Task:
    """Only `free` (d,) parameters move. A spring holds derived parameters at `targets` (n, k)."""

    landscape: Landscape
    free: Mask
    tethers: Mapping[str, float]
    """The σ of each of those derived parameters."""
    targets: Floats
    mu: float = _BARRIERS[-1]

    def __getitem__(self, rows: Integers) -> "Task":
        return replace(self, targets=self.targets[rows])

    def stretches(self, points: Floats) -> Floats:
        """(n, k), in σ."""
        values = self.landscape.coordinates(points, list(self.tethers))
        return (values - self.targets) / list(self.tethers.values())

    def chi2(self, points: Floats) -> Floats:
        chi2 = self.landscape.chi2(points) + (self.stretches(points) ** 2).sum(axis=1) / self.mu
        return np.where(np.isnan(chi2), np.inf, chi2)

    def gaps(self, points: Floats) -> Floats:
        """Distances to the lower and the upper wall, (2, n, d); 1 for what does not move."""
        gaps = np.abs(points - self.landscape.box[:, None]) / self.landscape.scale
        return np.where(self.free, np.maximum(gaps, 1e-100), 1.0)

    def merit(self, points: Floats) -> Floats:
        """χ² with the barriers: (n,)."""
        merit = self.chi2(points) - self.mu * np.log(self.gaps(points)).sum(axis=(0, 2))
        if (allowed := np.isfinite(merit)).any():
            normals = self.landscape.cut_normals(points[allowed], self.free)
            merit[allowed] += self.mu / 2 * np.log1p((normals**2).sum(axis=1))
        return merit

    def slopes(self, points: Floats) -> Floats:
        """Of χ² and then of each stretch: (n, 1 + k, d)."""
        slopes = [self.landscape.gradient(points)]
        for name, width in self.tethers.items():
            slopes.append(self.landscape.coordinate_gradient(points, name) / width)
        return np.stack(slopes, axis=1) * self.landscape.scale * self.free

    def combined(self, points: Floats, slopes: Floats) -> Floats:
        """The slope of `chi2` from those of its parts: (n, d)."""
        pulls = 2 * self.stretches(points) / self.mu
        return slopes[:, 0] + np.einsum("nk,nkd->nd", pulls, slopes[:, 1:])


def descend(task: Task, starts: Floats) -> Floats:
    """A local minimum from each of `starts` (n, d), which lie inside the box and are allowed."""
    points = starts.copy()
    for rows in np.array_split(np.arange(len(points)), 1 + len(points) // _ROWS_AT_ONCE):
        precision = np.linalg.pinv(task.landscape.correlation, hermitian=True)
        guess = 2 * precision * np.outer(task.free, task.free) + np.diag(~task.free)
        curvatures = np.tile(guess, (len(rows), 1, 1))
        for mu in _BARRIERS:
            points[rows] = _settle(replace(task[rows], mu=mu), points[rows], curvatures)
    return points


def _settle(task: Task, points: Floats, curvatures: Floats) -> Floats:
    """Minimise the merit for one μ. `curvatures` (n, d, d) go on being learned in place."""
    merits, slopes = task.merit(points), task.slopes(points)
    rows = np.flatnonzero(np.isfinite(merits))
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            break
        steps, gains = _newton_steps(task[rows], points[rows], slopes[rows], curvatures[rows])
        worthwhile = gains > task.mu / 30
        rows, steps = rows[worthwhile], steps[worthwhile]
        moved, lowered = _search(task[rows], points[rows], steps, merits[rows])
        better = lowered < merits[rows]
        rows, moved = rows[better], moved[better]
        if len(rows):
            fresh = task[rows].slopes(moved)
            change = task[rows].combined(moved, fresh - slopes[rows])
            steps = (moved - points[rows]) / task.landscape.scale
            curvatures[rows] = _updated(curvatures[rows], steps, change)
            points[rows], merits[rows], slopes[rows] = moved, lowered[better], fresh
    return points


def _newton_steps(
    task: Task, points: Floats, slopes: Floats, curvatures: Floats
) -> tuple[Floats, Floats]:
    """Steps (n, d) and the fall that each promises. Barriers and springs add known curvature."""
    below, above = task.gaps(points)
    normals = task.landscape.cut_normals(points, task.free)
    closeness = (normals**2).sum(axis=1, keepdims=True)
    normals *= closeness / (1 + closeness)
    slope = task.combined(points, slopes) + task.mu * (1 / above - 1 / below + normals)
    stiff = np.concatenate(
        [slopes[:, 1:] * (2 / task.mu) ** 0.5, normals[:, None] * task.mu**0.5], 1
    )
    matrices = curvatures + stiff.transpose(0, 2, 1) @ stiff
    diagonal = np.einsum("nii->ni", matrices)
    diagonal += task.mu * (below**-2 + above**-2) + 1e-12 * diagonal
    steps = -np.linalg.solve(matrices, slope[..., None])[..., 0]
    gains = -(steps * slope).sum(axis=1)
    return steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1), gains


def _search(task: Task, points: Floats, steps: Floats, merits: Floats) -> tuple[Floats, Floats]:
    """Points along `steps` with a lower merit, and that merit; unchanged where there is none."""
    points, merits, rows = points.copy(), merits.copy(), np.arange(len(points))
    below, above = 0.98 * task.gaps(points)
    for fractions in _FRACTIONS:
        if not len(rows):
            break
        tried = np.clip(np.multiply.outer(fractions, steps[rows]), -below[rows], above[rows])
        tried = points[rows] + tried * task.landscape.scale
        values = task[np.tile(rows, len(fractions))].merit(np.concatenate(tried))
        values = values.reshape(len(fractions), -1)
        best = values.argmin(axis=0), np.arange(len(rows))
        better = values[best] < merits[rows]
        points[rows[better]], merits[rows[better]] = tried[best][better], values[best][better]
        rows = rows[~better]
    return points, merits


def _updated(curvatures: Floats, s: Floats, y: Floats) -> Floats:
    """BFGS for steps `s` and changes of slope `y`, with Powell's damping."""
    bs = np.einsum("nij,nj->ni", curvatures, s)
    sbs = np.maximum((s * bs).sum(axis=1, keepdims=True), 1e-200)
    theta = 0.8 * sbs / np.maximum(sbs - (s * y).sum(axis=1, keepdims=True), 0.8 * sbs)
    r = theta * y + (1 - theta) * bs
    r /= np.sqrt(np.maximum((s * r).sum(axis=1, keepdims=True), 0.2 * sbs))
    bs /= np.sqrt(sbs)
    return curvatures + r[:, :, None] * r[:, None] - bs[:, :, None] * bs[:, None]
