"""The lowest χ² at given values of some parameters, from several starts each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from client_ray.arrays import Floats, Integers
from client_ray.results.descent import Task, descend
from client_ray.results.landscape import Landscape

_CANDIDATES = 16
# Starts keep this far inside the box, in σ.
_INSET = 1e-3
_IMPROVEMENT = 3e-3
_MOST_SWEEPS = 40
# A node this far above the lowest has nothing to teach its neighbours.
_HOPELESS = 30.0


class Section:
    """The best `points` (m, d) and `chi2` (m,) found so far at `nodes` (m, k) of `names`."""

    def __init__(
        self, landscape: Landscape, names: Sequence[str], pool: Floats, rng: np.random.Generator
    ) -> None:
        """Starts are taken from `pool` (n, d), which is to cover every mode."""
        self._landscape, self._names, self._rng = landscape, names, rng
        places = landscape.coordinates(pool, names)
        known = np.isfinite(places).all(axis=1)
        self._pool, self.pool_places = pool[known], places[known]
        self.widths = self.pool_places.std(axis=0)
        self._tree = KDTree(self.pool_places / self.widths)
        offsets = [values - values.mean(axis=0) for values in (self.pool_places, self._pool)]
        self._trend = np.linalg.lstsq(offsets[0] / self.widths, offsets[1])[0]

        sampled = landscape.emulator.parameters
        self._held = {axis: sampled.index(n) for axis, n in enumerate(names) if n in sampled}
        self._tethered = [axis for axis in range(len(names)) if axis not in self._held]
        self._free = ~np.isin(np.arange(len(sampled)), list(self._held.values()))
        self.nodes: Floats = np.empty((0, len(names)))
        self.points: Floats = np.empty((0, len(sampled)))
        self.chi2: Floats = np.empty(0)

    def add(self, nodes: Floats) -> Integers:
        """Solve at more `nodes` from the pool's points, near and far. Returns their indices."""
        new = len(self.nodes) + np.arange(len(nodes))
        self.nodes = np.concatenate([self.nodes, nodes])
        self.points = np.concatenate([self.points, np.zeros((len(new), len(self._free)))])
        self.chi2 = np.concatenate([self.chi2, np.full(len(new), np.inf)])
        count = min(_CANDIDATES, len(self._pool))
        near = self._tree.query(nodes / self.widths, k=list(range(1, count + 1)))[1]
        far = self._rng.integers(len(self._pool), size=near.shape)
        groups = [near[:, 0::2], near[:, 1::2], far[:, 0::2], far[:, 1::2]]
        chosen = groups if len(self._names) == 1 else groups[::2]
        self.improve(np.tile(new, len(chosen)), self._pool[np.concatenate(chosen)])
        return new

    def spread(self, pairs: Integers, changed: Integers) -> None:
        """Restart nodes from neighbours that have `changed`, until none gains.

        `pairs` (p, 2) are the indices of neighbours.
        """
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        for _ in range(_MOST_SWEEPS):
            changed = changed[self.chi2[changed] < self.chi2.min() + _HOPELESS]
            sources, targets = pairs[np.isin(pairs[:, 0], changed)].T
            if not len(sources):
                return
            # Jitter finds room for a neighbour's point that lies against a cut.
            jitter = self._rng.standard_normal((len(sources), 8, len(self._free)))
            jitter *= np.linspace(0, 0.7, 8)[:, None] ** 2 * self._landscape.scale
            changed = self.improve(targets, self.points[sources, None] + jitter)

    def improve(self, indices: Integers, candidates: Floats) -> Integers:
        """Descend at each node from the best of its `candidates` (n, c, d); returns who gained."""
        starts = self._best_starts(indices, candidates)
        task = self._task(indices)
        points = descend(task, starts)
        chi2, before = task.chi2(points), self.chi2.copy()
        np.minimum.at(self.chi2, indices, chi2)
        winners = chi2 == self.chi2[indices]
        self.points[indices[winners]] = points[winners]
        return np.flatnonzero(self.chi2 + _IMPROVEMENT < before)

    def _task(self, indices: Integers) -> Task:
        tethers = {self._names[axis]: self.widths[axis] for axis in self._tethered}
        return Task(self._landscape, self._free, tethers, self.nodes[indices][:, self._tethered])

    def _best_starts(self, indices: Integers, candidates: Floats) -> Floats:
        """Each candidate is brought to its node both along the posterior's trend and straight."""
        count, each, dimension = candidates.shape
        owners, flat = np.repeat(indices, each), candidates.reshape(-1, dimension)
        misses = self.nodes[owners] - self._landscape.coordinates(flat, self._names)
        carried = flat + np.nan_to_num(misses) / self.widths @ self._trend
        moved = inside_box(self._landscape, np.stack([carried, flat], 1).reshape(-1, dimension))
        owners = np.repeat(owners, 2)
        for axis, column in self._held.items():
            moved[:, column] = self.nodes[owners, axis]
        best = replace(self._task(owners), mu=0.1).chi2(moved).reshape(count, -1).argmin(axis=1)
        return moved.reshape(count, -1, dimension)[np.arange(count), best]


def inside_box(landscape: Landscape, points: Floats) -> Floats:
    inset = _INSET * landscape.scale
    return np.clip(points, landscape.box[0] + inset, landscape.box[1] - inset)
