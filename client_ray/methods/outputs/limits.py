"""A limit on one output, such as CAMB's on H0, as the edge of the region where calls fail.

The process gives the shape of that edge, so the failures have only to place it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from client_ray.arrays import Floats, Mask
from client_ray.methods.outputs.model import Model
from client_ray.network.fit import Columns

# Fewer failures beyond all good calls may be chance.
_FEWEST_FAILURES = 3
# The chance that a failure has another cause, and the log-likelihood within which limits tie.
_OTHER_CAUSE, _CLOSE = 0.02, 2.0
_SUSPECTS = 8


@dataclass(frozen=True)
class Limits:
    """Each column of an array here is a function of the calls that is positive beyond a limit."""

    model: Model
    outer: Floats
    """The limits that the surrogate takes: each lies at the nearest call that failed."""
    inner: Floats
    """All that explain the failures as well, each at the farthest call that worked."""
    margins: Floats
    """Twice the error of each of `inner`, for a predictive variance of 1."""
    suspects: tuple[int, ...]
    """The Mixer's columns on which a limit is likeliest, for the next process to resolve."""

    @classmethod
    def fit(cls, model: Model, failed: Floats, cloud: Floats) -> Self:
        """From the points that `failed`, (m, d). Ties go to what cuts least of `cloud`."""
        both = np.hstack([model.transformed, model.process.points])
        values = np.hstack([both, -both])
        values -= values.max(axis=0)
        margins = 2 * np.linalg.norm(model.process.error_root(values), axis=0)
        beyond = model.weights(failed) @ values
        slack = np.sqrt(model.process.variance(failed[:, ~model.space.fast]))[:, None] * margins
        # An output that only its rounding moves can seem to lie beyond any limit.
        misses = np.median(np.abs(model.process.left_out(values)[0]), axis=0)
        beyond[:, misses > values.std(axis=0) / 4] = -1e30
        log_chances = np.log(_OTHER_CAUSE + ndtr(2 * beyond / (slack + 1e-100)))
        cuts = np.mean(model.weights(cloud) @ values > 0, axis=0)
        left, outer, inner = np.ones(len(failed), bool), [], np.zeros(values.shape[1], bool)
        suspects: list[int] = []
        while (sound := np.sum(beyond[left] > 0, axis=0) >= _FEWEST_FAILURES).any():
            support = np.where(sound, log_chances[left].sum(axis=0), -np.inf)
            equal = support >= support.max() - _CLOSE
            ranked = np.argsort(-support)[: sound.sum()] % both.shape[1]
            suspects += model.scalars[ranked[ranked < len(model.scalars)]][:_SUSPECTS].tolist()
            best = int(np.argmin(np.where(equal, cuts, np.inf)))
            explained = beyond[:, best] + slack[:, best] > 0
            # A call far beyond the others may only seem to lie near the limit.
            nearest = np.maximum(beyond[explained, best], slack[explained, best] / 2).min()
            outer.append(values[:, best] - nearest)
            inner, left = inner | equal, left & ~explained
        stacked = np.array(outer).reshape(len(outer), len(values)).T
        return cls(model, stacked, values[:, inner], margins[inner], tuple(sorted({*suspects})))

    @property
    def columns(self) -> Columns:
        return self.model.process.columns(self.outer)

    def may_fail(self, points: Floats) -> Mask:
        if self.inner.size == 0:
            return np.zeros(len(points), bool)
        return (self.model.weights(points) @ self.inner).max(axis=1) > 0

    def depth(self, points: Floats) -> Floats:
        """How far each point lies beyond the limits, in the calls' spread; negative within them."""
        return (self.model.weights(points) @ (self.outer / self.outer.std(axis=0))).max(
            1, initial=-np.inf
        )

    def explain(self, failed: Floats) -> Mask:
        """Whether each of the points that `failed` may lie beyond a limit."""
        errors = np.sqrt(self.model.process.variance(failed[:, ~self.model.space.fast]))
        beyond = self.model.weights(failed) @ self.inner + errors[:, None] * self.margins
        return beyond.max(axis=1, initial=0) > 0
