"""Cools walkers from the whole region down to the posterior (sequential Monte Carlo).

Walkers so reach every mode that the surrogate has, a false one too, wherever they started.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.sampling.mixture import fit_mixture
from client_ray.sampling.moves import LogDensity
from client_ray.sampling.walkers import advance, mixed_moves, walk

_STEPS = 6
_STEPS_AT_A_STOP = 18
_MOST_RUNGS = 150
# Effective share of the walkers that survives from one rung to the next.
_SURVIVING = 0.4


def fill_box(
    log_density: LogDensity, box: Floats, known: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """`count` uniform points of `box` (2, d) that have a probability.

    Where such points are rare, draws close in on the `known` points, which have one.
    """
    found = np.empty((0, box.shape[1]))
    for attempt in range(80):
        points = rng.uniform(box[0], box[1], (count, box.shape[1]))
        if attempt >= 20:
            near = rng.choice(known, count)
            points = near + 0.7 ** (attempt - 19) * (points - near)
        found = np.concatenate([found, points[np.isfinite(log_density(points))]])
        if len(found) >= count:
            return found[:count]
    raise InputError("The prior leaves no probability in the region that the surrogate covers.")


def anneal(
    log_density: LogDensity, points: Floats, temperatures: Sequence[float], rng: np.random.Generator
) -> Iterator[Floats]:
    """The walkers at each of the falling `temperatures`, from uniform `points` (n, d)."""
    beta, rungs = 0.0, 0
    for temperature in temperatures:
        while beta < 1 / temperature:
            values, room, rungs = log_density(points), 1 / temperature - beta, rungs + 1
            step = room if rungs > _MOST_RUNGS else _cooling(values, room)
            beta = 1 / temperature if step == room else beta + step
            kept = points[rng.choice(len(points), len(points), p=softmax(step * values))]
            # Fitted before resampling as well, since survivors alone may span too few directions.
            fitted = kept if len(np.unique(kept[:, 0])) > 3 * points.shape[1] else points
            mixture = fit_mixture(fitted, most_components=4 if points.shape[1] <= 12 else 1)
            moves = mixed_moves(_tempered(log_density, beta), mixture, rng)
            steps = _STEPS_AT_A_STOP if step == room else _STEPS
            points = advance(walk(kept, moves, rng), steps)[0]
        yield points


def _tempered(log_density: LogDensity, beta: float) -> LogDensity:
    return lambda points: beta * log_density(points)


def _cooling(values: Floats, room: float) -> float:
    """The largest rise of 1/T, up to `room`, that enough walkers survive."""

    def surplus(log_step: float) -> float:
        weights = softmax(np.exp(log_step) * values)
        return float(1 / (weights @ weights) - _SURVIVING * len(values))

    if surplus(np.log(room)) >= 0:
        return room
    return float(np.exp(brentq(surplus, -200, np.log(room), xtol=0.01)))
