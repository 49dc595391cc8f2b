"""The edge of a region in which the likelihood always fails.

A point fails with probability ε + (1 − ε) sigmoid(f(z)). The background rate ε accounts for
isolated failures, so only failures that fill a region move f. A plane, a quadric and a small
network each compete with "no edge" under Akaike's criterion. So does a limit on each derived
parameter, such as CAMB's on H0: its values show the edge's shape, and failures only its place.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit, log_expit

from client_ray.arrays import Floats, Mask
from client_ray.network.frame import Frame
from client_ray.network.ridge import best_ridges, ridges
from client_ray.runs.table import EvaluationTable

_NODES, _LEVEL_NODES = 10, 60
# In σ of a derived parameter. Its fit is to be best this near its limit.
_NEAR_LIMIT = 0.05
_MOST_FAST_ROWS = 3000
_MOST_QUADRIC_DIMENSIONS = 16
# The weights' prior is widened in stages, which sharpens the edge without losing it.
_WIDTHS = (3.0, 20.0, 150.0)
# Share of the points beyond the edge that must have failed.
_PURITY = 0.8
# What a model must gain in log-likelihood, beyond its number of weights, to beat "no edge".
_MARGIN = 4.0


@dataclass(frozen=True)
class Edge:
    """f(z) = features(z) @ linear + tanh((1, z) @ kernel) @ readout."""

    frame: Frame
    quadric: bool
    linear: Floats
    kernel: Floats
    readout: Floats
    background: float

    def logit(self, points: Floats) -> Floats:
        """(n, d) -> (n,); positive where the likelihood fails."""
        features = _features(self.frame.whiten(points), self.quadric)
        hidden = np.tanh(features[:, : len(self.kernel)] @ self.kernel)
        return features @ self.linear + hidden @ self.readout


class _Candidate(NamedTuple):
    edge: Edge
    misfit: float
    size: int

    @property
    def akaike(self) -> float:
        return self.misfit + self.size


def learn_edge(
    table: EvaluationTable, frame: Frame, fast: Mask, rng: np.random.Generator
) -> Edge | None:
    used = table.first | (rng.random(len(table)) * len(table) < _MOST_FAST_ROWS)
    frames = [frame]
    if fast.any() and not fast.all():
        # The theory code knows no fast parameter, and without them far fewer calls fix its edge.
        whitening = np.zeros_like(frame.whitening)
        root = np.linalg.inv(frame.whitening)[:, ~fast]
        whitening[np.ix_(~fast, ~fast)] = np.linalg.inv(np.linalg.qr(root, "r"))
        frames.insert(0, replace(frame, whitening=whitening))
    return fit_edge(table.points[used], ~table.ok[used], frames, rng, table.derived[used])


def fit_edge(
    points: Floats,
    failed: Mask,
    frames: Sequence[Frame],
    rng: np.random.Generator,
    derived: Floats | None = None,
) -> Edge | None:
    """The best edge in any of the `frames`, or None if chance explains the failures as well.

    `derived` (n, k) is read where the likelihood worked.
    """
    rate = failed.mean()
    if failed.sum() < 3 or failed.all():
        return None
    by_chance = -np.log(np.where(failed, rate, 1 - rate)).sum() - _MARGIN

    def is_sound(candidate: _Candidate) -> bool:
        beyond = failed[candidate.edge.logit(points) > 0]
        return candidate.akaike < by_chance and len(beyond) >= 3 and beyond.mean() >= _PURITY

    best: list[_Candidate] = []
    kinds = [(False, 0), (True, 0), (False, _NODES)]
    for frame, (quadric, nodes) in itertools.product(frames, kinds):
        if quadric and _dimension(frame) > _MOST_QUADRIC_DIMENSIONS:
            continue
        if nodes and not _are_adjacent(frame.whiten(points), failed):
            continue
        features = _features(frame.whiten(points), quadric)
        size = features.any(axis=0).sum() + nodes * (_dimension(frame) + 2)
        lowest = best[0].akaike if best else by_chance
        if size < lowest:
            free = _Candidate(*_fit_one(features, failed, frame, quadric, nodes, rng), size)
            best = [free] if free.akaike < lowest and is_sound(free) else best
    if derived is not None:
        levels = _levels(points, failed, derived, frames[0], rng)
        limits = [_Candidate(*_limit_on(level, points, failed, rng), 3) for level in levels]
        best += filter(is_sound, limits)
    # Schwarz's criterion, as a free edge can thread its way between any calls that lie on a limit.
    penalty = np.log(len(failed)) / 2
    return min(best, key=lambda one: one.misfit + penalty * one.size).edge if best else None


def _are_adjacent(z: Floats, failed: Mask) -> bool:
    """Whether failures neighbour each other. A network could also encircle scattered ones."""
    nearest = KDTree(z).query(z[failed], 2)[1][:, 1]
    return bool(failed[nearest].mean() > min(3 * failed.mean(), (1 + failed.mean()) / 3))


def _levels(
    points: Floats, failed: Mask, derived: Floats, frame: Frame, rng: np.random.Generator
) -> Iterator[Edge]:
    """Each derived parameter as the logit of an Edge: a ridge regression on fixed nodes."""
    z, dimension = frame.whiten(points), _dimension(frame)
    quadric = dimension <= _MOST_QUADRIC_DIMENSIONS
    kernel = rng.normal(0, 0.5 / np.sqrt(dimension), (z.shape[1] + 1, _LEVEL_NODES))
    kernel[0] = rng.normal(size=_LEVEL_NODES)
    design = np.hstack([_features(z, quadric), np.tanh(_features(z, False) @ kernel)])
    used, weights = design.any(axis=0), 1 / (1 + np.sum(z[~failed] ** 2, axis=1) / dimension)

    def regress(values: Floats, weights: Floats) -> Floats:
        choices = ridges(design[~failed][:, used] * weights[:, None], float(weights @ weights))
        coefficients, target = np.zeros(design.shape[1]), values * weights
        coefficients[used] = best_ridges(choices, target[:, None])[0][0].coefficients(target)
        return coefficients

    for values in derived[~failed].T:
        if not np.isfinite(values).all() or np.ptp(values) == 0:
            continue
        values = values - np.average(values, weights=weights)
        values /= np.sqrt(np.average(values**2, weights=weights))
        values *= np.sign(np.median(design[failed] @ regress(values, weights)))
        values = (values - values.max()) / _NEAR_LIMIT
        # Only the limit's place counts, so the error may grow away from it as a tangent's would.
        linear, readout = np.split(regress(values, weights / (1 - values) ** 2), [-_LEVEL_NODES])
        yield Edge(frame, quadric, linear, kernel, readout, 0.0)


def _limit_on(
    level: Edge, points: Floats, failed: Mask, rng: np.random.Generator
) -> tuple[Edge, float]:
    """The edge at the best value of `level`, and its negative log-likelihood."""
    line = Frame(np.zeros(1), np.eye(1), np.zeros(1))
    step, misfit = _fit_one(
        _features(level.logit(points)[:, None], False), failed, line, False, 0, rng
    )
    linear = step.linear[1] * level.linear
    linear[0] += step.linear[0]
    readout = step.linear[1] * level.readout
    return replace(level, linear=linear, readout=readout, background=step.background), misfit


def _dimension(frame: Frame) -> int:
    return int(frame.whitening.any(axis=0).sum())


def _features(z: Floats, quadric: bool) -> Floats:
    padded = np.column_stack([np.ones(len(z)), z])
    if not quadric:
        return padded
    first, second = np.triu_indices(padded.shape[1])
    return padded[:, first] * padded[:, second]


def _fit_one(
    features: Floats,
    failed: Mask,
    frame: Frame,
    quadric: bool,
    nodes: int,
    rng: np.random.Generator,
) -> tuple[Edge, float]:
    """The edge of one kind, and its negative log-likelihood."""
    inputs = len(frame.centre) + 1
    padded = features[:, :inputs]
    cuts = np.cumsum([features.shape[1], inputs * nodes, nodes])

    def cost(flat: Floats, width: float) -> tuple[float, Floats]:
        linear, kernel, readout, odds = np.split(flat, cuts)
        hidden = np.tanh(padded @ kernel.reshape(inputs, nodes))
        logit = width * (features @ linear + hidden @ readout)
        log_works = log_expit(-logit) + log_expit(-odds)
        log_fails = np.logaddexp(log_expit(logit), log_expit(-logit) + log_expit(odds))
        # Both slopes follow from that of log_works, as the two probabilities sum to one.
        factor = np.where(failed, -np.exp(np.minimum(log_works - log_fails, 50)), 1.0)
        pull = width * factor * expit(logit)
        back = padded.T @ (pull[:, None] * readout * (1 - hidden**2))
        slope = np.concatenate(
            [features.T @ pull, back.ravel(), hidden.T @ pull, factor.sum() * expit(odds)]
        )
        slope[:-1] += flat[:-1]
        misfit = -np.where(failed, log_fails, log_works).sum()
        return float(misfit + flat[:-1] @ flat[:-1] / 2), slope

    flat = np.zeros(cuts[-1] + 1)
    flat[cuts[0] : cuts[2]] = rng.normal(size=cuts[2] - cuts[0]) / np.sqrt(inputs)
    flat[-1] = np.log(failed.mean() / 10)
    bounds = [(None, None)] * cuts[-1] + [(-12.0, 0.0)]
    for width in _WIDTHS:
        flat = minimize(cost, flat, (width,), jac=True, bounds=bounds, options={"maxiter": 300}).x
    linear, kernel, readout, odds = np.split(flat, cuts)
    edge = Edge(
        frame, quadric, width * linear, kernel.reshape(inputs, nodes), width * readout,
        float(expit(odds[0])),
    )  # fmt: skip
    return edge, cost(flat, width)[0] - flat[:-1] @ flat[:-1] / 2
