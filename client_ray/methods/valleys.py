"""Follows a valley of the posterior by BFGS, on finite differences that are about 1σ long.

No noise spoils such differences, and a pool evaluates them at once. Libraries take them along the
parameters' axes, where a thin valley shows only its sides, and cannot go on from a failure.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from client_ray.arrays import Floats

LogPosterior = Callable[[Floats], Floats]
"""(n, d) -> (n,), −inf where it fails. The points of one batch may be evaluated at once."""

# The search ends when so many steps gain less than 1 in log-posterior.
_PATIENCE, _MOST_STEPS = 4, 200
# The limits of the factor by which a direction is rescaled at once.
_SCALES = 0.01, 2.0
# A direction has a wall or a cliff on one side if that changes by so much more than the other.
_CLIFF = 100.0
# Slopes: at the peak, and on an exponential cliff, which no quadratic describes.
_FLAT, _STEEPEST = 0.3, 1e6
# The step back from a wall, as a share of Newton's.
_RETREAT = 0.1
_LINE_TRIES, _LINE_GROWTH = 8, 3.0
# Powell's damping: the least curvature that a secant counts as.
_LEAST_BEND = 0.2


class Differences(NamedTuple):
    """Along each direction of a basis."""

    slopes: Floats
    scales: Floats
    """The factors that make the curvatures 1."""
    inward: Floats
    """±1 for the side that leads away from a wall, and else 0."""


def follow_valley(log_posterior: LogPosterior, centre: Floats, basis: Floats) -> None:
    """From `centre` (d,), where it is finite. What is found is in the calls of `log_posterior`.

    The rows of `basis` (d, d) are steps of about 1σ. Each takes in only those after it, so fast
    parameters that come last need no slow call.
    """
    heights, last = [log_posterior(centre[None])[0]], None
    for turn in range(_MOST_STEPS):
        slopes, scales, inward = _differences(log_posterior, centre, basis, turn % 2 == 0)
        if not _FLAT < np.abs(slopes).max() < _STEEPEST:
            return
        # Steps that end at a wall are too short to show the valley.
        room = _RETREAT * np.linalg.norm(slopes) / (np.linalg.norm(inward) or 1)
        retreat = max(float(room), 1) * inward @ basis
        basis, slopes = scales[:, None] * basis, scales * slopes
        if last is not None:
            step = np.linalg.solve(basis.T, centre - last[0])
            root = _secant_root(step, basis @ last[1] - slopes)
            basis, slopes = root @ basis, root @ slopes
        last = centre, np.linalg.solve(basis, slopes)
        centre, height = _search_line(log_posterior, centre, slopes @ basis)
        if log_posterior((centre + retreat)[None])[0] > -np.inf:
            centre = centre + retreat
        heights.append(max(height, heights[-1]))
        if len(heights) > _PATIENCE and heights[-1] < heights[-1 - _PATIENCE] + 1:
            return


def _differences(
    log_posterior: LogPosterior, centre: Floats, basis: Floats, is_central: bool
) -> Differences:
    """Forward differences take the curvatures to be 1, unless they meet a wall."""
    here = log_posterior(centre[None])[0]
    ahead = np.maximum(log_posterior(centre + basis) - here, -1e100)
    behind, wanted = -ahead - 1, is_central | (ahead < -_CLIFF)
    behind[wanted] = np.maximum(log_posterior(centre - basis[wanted]) - here, -1e100)
    high, curvatures = np.maximum(ahead, behind), -(ahead + behind)
    inward = np.sign(ahead - behind) * (curvatures > _CLIFF * (1 + np.abs(high)))
    return Differences(
        np.where(inward, inward * (high + 0.5), (ahead - behind) / 2),
        np.where(inward, 1, np.clip(curvatures.clip(1e-9) ** -0.5, *_SCALES)),
        inward,
    )


def _secant_root(step: Floats, change: Floats) -> Floats:
    """R, upper triangular, where RᵀR is BFGS's update of a unit inverse Hessian."""
    unit, length = np.eye(len(step)), step @ step
    if length == 0:
        return unit
    if (bend := step @ change) < _LEAST_BEND * length:
        share = (1 - _LEAST_BEND) * length / (length - bend)
        change, bend = share * change + (1 - share) * step, _LEAST_BEND * length
    factors = np.vstack([unit - np.outer(change, step) / bend, step / bend**0.5])
    return np.linalg.qr(factors).R


def _search_line(log_posterior: LogPosterior, centre: Floats, step: Floats) -> tuple[Floats, float]:
    """The best of some multiples of `step`, and its log-posterior."""
    line, length = {0.0: log_posterior(centre[None])[0]}, 1.0
    for _ in range(_LINE_TRIES):
        line[length] = log_posterior((centre + length * step)[None])[0]
        if 0 < (top := max(line, key=line.__getitem__)) < max(line):
            break
        length *= _LINE_GROWTH if top else 1 / _LINE_GROWTH
    return centre + top * step, line[top]
