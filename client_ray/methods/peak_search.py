"""Finds the peak from a start so poor that no network could learn from the points around it.

Two steps take turns. Line searches along all the axes at once find each parameter's scale; they
compare values only, so no cliff misleads them. From those scales BFGS follows the valleys.

Nothing here is random, so an interrupted search is resumed by looking up the points it asks for.
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods.valleys import LogPosterior, follow_valley
from client_ray.network.region import fold
from client_ray.space.parameters import Space

Line = dict[float, float]
"""The log-posterior at some values of one parameter."""

# All of these are losses of log-posterior. A start is poor if its points typically lose this;
# those about the usual references of real inputs lose under a tenth of it.
_POOR = 1e4
# A line's peak is bracketed closely enough when its neighbours lose no more.
_BRACKETED = 10.0
# For each dimension: what the line searches gain when the peak is near enough for the network.
_ARRIVED = 0.3

_MOST_TURNS = 6
_LINE_STEPS, _LINE_GROWTH, _LINE_SHRINKING = 4, 3.0, (0.2, 0.5)
# Δχ² outside these limits says little of a width: the lower may be noise, the upper a cliff.
_TELLING = 0.25, 100.0


def trial_size(dimension: int) -> int:
    """How many points about a start tell whether it is poor."""
    return max(dimension + 2, 12)


def is_poor(values: Floats) -> bool:
    """From the log-posteriors (n,) of points about a start."""
    values = values[np.isfinite(values)]
    # Rows beyond a wall all lose the same penalty, which counts once.
    levels = np.unique(np.round(np.log1p(values.max(initial=-np.inf) - values), 1))
    return len(levels) > 2 and bool(np.median(levels) > np.log(_POOR))


def find_peak(space: Space, log_posterior: LogPosterior, start: Floats) -> Space:
    """`space` with its reference at the peak, and the peak's widths along the axes.

    `log_posterior` must be finite at `start` (d,). It is asked for no point twice, nor for one
    that the prior excludes.
    """
    search = _Search(space, log_posterior, start)
    search.scan_axes()
    for _ in range(_MOST_TURNS):
        search.follow_valleys()
        before = search.highest
        search.scan_axes()
        if search.highest - before < _ARRIVED * space.dimension:
            break
    parameters = tuple(
        parameter.model_copy(update={"centre": float(centre), "width": float(width)})
        for parameter, centre, width in zip(
            space.parameters, search.best, search.widths, strict=True
        )
    )
    return space.model_copy(update={"parameters": parameters, "correlation": None})


class _Search:
    def __init__(self, space: Space, log_posterior: LogPosterior, start: Floats) -> None:
        self._space, self._log_posterior = space, log_posterior
        self._known: dict[bytes, float] = {}
        self.best, self.highest, self.widths = start, -np.inf, space.widths
        self._evaluate(start[None])

    def scan_axes(self) -> None:
        centre, lower, upper = self.best, self._space.lower, self._space.upper
        lines: list[Line] = [{x: self.highest} for x in centre]
        wanted = np.column_stack([centre - self.widths, centre + self.widths]).tolist()
        for _ in range(_LINE_STEPS):
            moves = [(i, np.clip(x, lower[i], upper[i])) for i, xs in enumerate(wanted) for x in xs]
            points = np.tile(centre, (len(moves), 1))
            for point, (axis, x) in zip(points, moves, strict=True):
                point[axis] = x
            for (axis, x), value in zip(moves, self._evaluate(points), strict=True):
                lines[axis][x] = value
            wanted = [_next_on(line) for line in lines]
        # Half of the joint step too, since correlated parameters all correct the same error.
        joint = np.array([max(line, key=line.__getitem__) for line in lines])
        self._evaluate(np.array([joint, (joint + centre) / 2]))
        # Noise could otherwise shrink a width to nothing.
        self.widths = np.maximum([_width_of(line) for line in lines], 1e-10 * np.abs(joint))

    def follow_valleys(self) -> None:
        """Mirrored, a bound is a ridge that the search can slide along."""
        basis = np.diag(self.widths)[np.argsort(self._space.fast, kind="stable")]
        follow_valley(lambda x: np.array(self._evaluate(fold(self._space, x))), self.best, basis)

    def _evaluate(self, points: Floats) -> list[float]:
        allowed = points[np.isfinite(self._space.log_prior(points))]
        new = {key: point for point in allowed if (key := point.tobytes()) not in self._known}
        if new:
            values = self._log_posterior(np.array([*new.values()]))
            for (key, point), value in zip(new.items(), values, strict=True):
                self._known[key] = value if value > -np.inf else -np.inf
                if value > self.highest:
                    self.best, self.highest = point, value
        return [self._known.get(point.tobytes(), -np.inf) for point in points]


def _next_on(line: Line) -> list[float]:
    """Further out while the line rises, and then into the steeper side of its peak."""
    top = max(line, key=line.__getitem__)
    sides = _neighbours(line, top)
    if len(sides) == 1:
        return [top + _LINE_GROWTH * (top - sides[0])]
    steeper = min(sides, key=line.__getitem__)
    if (loss := line[top] - line[steeper]) < _BRACKETED:
        return []
    return [top + (steeper - top) * np.clip(np.sqrt(2 / loss), *_LINE_SHRINKING)]


def _width_of(line: Line) -> float:
    """The geometric mean of the σ that each neighbour of the line's peak suggests."""
    top = max(line, key=line.__getitem__)
    sides = np.array([(abs(x - top), 2 * (line[top] - line[x])) for x in _neighbours(line, top)])
    sigmas = sides[:, 0] / np.sqrt(sides[:, 1].clip(*_TELLING))
    # A bound may lie as close as it likes, and then gives only a lower limit.
    sigmas[sides[:, 1] < _TELLING[0]] = sigmas.max()
    return float(np.exp(np.mean(np.log(sigmas))))


def _neighbours(line: Line, x: float) -> list[float]:
    ordered = sorted(line)
    place = ordered.index(x)
    return ordered[max(place - 1, 0) : place] + ordered[place + 1 : place + 2]
