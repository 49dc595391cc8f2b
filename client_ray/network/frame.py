"""The change from physical parameters to the network's inputs, in float64."""

from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.portable import bent


@dataclass(frozen=True)
class Frame:
    """z = bent(x − centre) @ whitening. A parameter with a positive `period` wraps around."""

    centre: Floats
    whitening: Floats
    period: Floats
    bends: Floats | None = None
    """See `bent`."""

    def offsets(self, points: Floats) -> Floats:
        return bent(shortest_offsets(points, self.centre, self.period), self.bends)

    def whiten(self, points: Floats) -> Floats:
        """(n, d) -> (n, d)."""
        return self.offsets(points) @ self.whitening


def shortest_offsets(points: Floats, centre: Floats, period: Floats) -> Floats:
    """`points` − `centre`, the short way round where `period` is positive."""
    offsets = points - centre
    wraps = period > 0
    if wraps.any():
        offsets[:, wraps] -= period[wraps] * np.round(offsets[:, wraps] / period[wraps])
    return offsets


def fit_frame(
    points: Floats,
    weights: Floats,
    period: Floats,
    decorrelate: bool,
    bends: Floats | None = None,
    least: Floats | float = 0.0,
) -> Frame:
    """The frame in which the weighted `points` (n, d) have zero mean and unit variance.

    Each column counts as having a further, independent spread of `least`.
    """
    anchor = points[np.argmax(weights)]
    offsets = shortest_offsets(points, anchor, period)
    mean = np.average(offsets, axis=0, weights=weights)
    spread = bent(offsets - mean, bends) * np.sqrt(weights / weights.sum())[:, None]
    spread = np.vstack([spread, least * np.eye(len(mean))])
    scale = np.linalg.norm(spread, axis=0)
    scale[scale == 0] = 1.0
    whitening = np.diag(1 / scale)
    if decorrelate and len(points) > 2 * len(scale):
        # The symmetric root keeps each input as close to one parameter as whitening allows, so
        # that training can find which few parameters the likelihood is non-linear in.
        variances, axes = np.linalg.eigh((spread / scale).T @ (spread / scale))
        whitening = whitening @ (axes / np.sqrt(np.maximum(variances, 1e-12))) @ axes.T
    return Frame(anchor + mean, whitening, period, bends)
