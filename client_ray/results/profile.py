"""Profile likelihoods in one or two parameters, sampled or derived."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import binary_dilation

from client_ray.arrays import Floats, Integers, Mask
from client_ray.errors import InputError, RunError, suggest
from client_ray.results.descent import Task, descend
from client_ray.results.landscape import Landscape
from client_ray.results.periodic import period
from client_ray.results.prior_chi2 import prior_chi2
from client_ray.results.section import Section, inside_box
from client_ray.runs.chains import describe_column

DEPTH = 9.0
"""The Δχ² out to which a profile is given."""
_FOLLOWED, _SURE = 16.0, 3.0
"""It is followed further, since an interval ends only where it rises so many errors above that."""
_TOLERANCE = 0.25
"""In σ: a value that may be off by more, in √Δχ², is not given."""
_STARTS = 48
_FIRST_NODES = 25
_MOST_ROUNDS = 12
_MOST_HALVINGS = 7
# Neighbours differ by at most this in √Δχ², which for a normal distribution counts σ.
_RESOLUTION = 0.25
_MOST_GRID_LINES = 37


@dataclass(frozen=True)
class Profile:
    names: tuple[str, ...]
    nodes: Floats
    """Values of `names`, (m, k). For two they form a grid, in which the second varies faster."""
    delta_chi2: Floats
    """(m,); infinite where no point is allowed, and NaN where the run has not learned it."""
    points: Floats
    """All sampled parameters at each node, (m, d)."""
    best_fit: dict[str, float]
    """The sampled parameters, and `names`, at the minimum."""
    best_chi2: float
    """−2 log L there."""
    circle: tuple[float, float] | None = None
    """The range of a single parameter that is periodic."""
    singles: tuple["Profile", ...] = ()
    """For two parameters, the profile in each."""
    warnings: Sequence[str] = ()
    prior_chi2: float = 0.0
    """What the priors add at the minimum, each counted from its own peak."""
    depth: float = np.inf
    """The Δχ² below which the whole profile is known."""
    error: float = 0.0
    """The largest expected error of an interval's end, in σ."""

    @property
    def relevant(self) -> Mask:
        """The nodes within `DEPTH`, and those just past it on which the widest interval rests."""
        return np.sqrt(self.delta_chi2) <= DEPTH**0.5 + _RESOLUTION

    def intervals(self, level: float = 1.0) -> list[tuple[float, float]]:
        """The stretches in which Δχ² is at most `level`. A periodic one may leave its range."""
        if self.singles:
            raise InputError("A joint profile has no intervals. Each of its `singles` has.")
        if level >= self.depth:
            raise InputError(self.shortfall)
        values, roots = self.nodes[:, 0], np.sqrt(self.delta_chi2)
        if self.circle is None or roots.max() <= level**0.5:
            return _stretches(values, roots, level**0.5)
        # Once around the circle, from the highest node back to it.
        (lower, upper), top = self.circle, roots.argmax()
        values = np.append(values[top:], values[: top + 1] + upper - lower)
        found = np.array(_stretches(values, np.append(roots[top:], roots[: top + 1]), level**0.5))
        turns = found.reshape(-1, 2).mean(axis=1, keepdims=True) > upper
        return sorted(map(tuple, (found.reshape(-1, 2) - turns * (upper - lower)).tolist()))

    @property
    def shortfall(self) -> str:
        return (
            f"The run has learned the profile of {' and '.join(self.names)} only up to "
            f"Δχ² = {self.depth:.2g}. `client-ray refine --tails` learns further out."
        )

    def within(self, chi2_errors: Floats) -> "Profile":
        """Without the nodes whose error in χ², (m,), is too large. Refused short of 1σ."""
        errors = np.where(self.relevant, chi2_errors / 2 / np.sqrt(np.fmax(self.delta_chi2, 1)), 0)
        unknown = errors > _TOLERANCE
        # An interval's end is interpolated, so it needs the nodes on both sides.
        grid = unknown.reshape([len(np.unique(values)) for values in self.nodes.T])
        touched = self.delta_chi2[binary_dilation(grid).ravel()]
        known = replace(
            self,
            delta_chi2=np.where(unknown, np.nan, self.delta_chi2),
            depth=float(np.fmin.reduce(touched, initial=self.depth)),
            error=float(errors[~unknown].max(initial=self.error)),
        )
        if known.depth <= 1:
            raise InputError(known.shortfall)
        return known


def compute_profiles(
    landscape: Landscape, names: Sequence[str], pool: Floats, rng: np.random.Generator
) -> Profile:
    """The profile in one of `names`, or the joint one in two.

    `pool` (n, d) holds points to start from: posterior samples and true evaluations.
    """
    pool = inside_box(landscape, pool)
    pool = pool[np.isfinite(landscape.chi2(pool))]
    _check_names(landscape, names, pool)
    starts = [pool[np.argsort(landscape.chi2(pool))[:_STARTS]], rng.choice(pool, _STARTS)]
    minima = local_minima(landscape, np.concatenate(starts))
    sections = [Section(landscape, [name], pool, rng) for name in names]
    for section, name in zip(sections, names, strict=True):
        _follow(section, landscape, name, minima)
    # A scan may have come upon a lower minimum than the starts did.
    lowest = [section.points[section.chi2.argmin()] for section in sections]
    starts = [minima[:1], inside_box(landscape, np.array(lowest))]
    best = local_minima(landscape, np.concatenate(starts))[:1]
    least = float(min(landscape.chi2(best)[0], *(s.chi2.min() for s in sections)))
    shown = list(dict.fromkeys([*landscape.emulator.parameters, *names]))
    best_fit = dict(zip(shown, landscape.coordinates(best, shown)[0].tolist(), strict=True))
    best_chi2 = float(-2 * landscape.emulator.extrapolated(best)[0])
    from_priors = prior_chi2(landscape.emulator.space, best[0], landscape.scale)

    def result(axes: Sequence[str], section: Section, rows: Integers, depth: float) -> Profile:
        delta = np.maximum(section.chi2[rows] - least, 0)
        nodes, points = section.nodes[rows], section.points[rows]
        column = describe_column(landscape.emulator.space, axes[0])
        circle = (column.lower, column.upper) if period(column) and len(axes) == 1 else None
        profile = Profile(tuple(axes), nodes, delta, points, best_fit, best_chi2, circle)
        errors = np.zeros(len(rows))
        errors[profile.relevant] = landscape.chi2_error(points[profile.relevant])
        return replace(profile, prior_chi2=from_priors, depth=depth).within(errors)

    singles = tuple(
        result([name], section, _kept(section), _sure_depth(section, landscape, least))
        for name, section in zip(names, sections, strict=True)
    )
    if len(names) == 1:
        return singles[0]
    joint, depth = Section(landscape, names, pool, rng), min(one.depth for one in singles)
    return replace(result(names, joint, _fill_grid(joint, singles), depth), singles=singles)


def _stretches(values: Floats, roots: Floats, height: float) -> list[tuple[float, float]]:
    """Where `roots`, taken as linear between the ascending `values`, are at most `height`."""
    changes = np.flatnonzero(np.diff(roots <= height, prepend=False, append=False))

    def end(inner: int, outer: int) -> float:
        if not 0 <= outer < len(values):
            return float(values[inner])
        share = (height - roots[inner]) / (roots[outer] - roots[inner])
        return float(values[inner] + share * (values[outer] - values[inner]))

    return [(end(first, first - 1), end(stop - 1, stop)) for first, stop in changes.reshape(-1, 2)]


def _check_names(landscape: Landscape, names: Sequence[str], pool: Floats) -> None:
    space = landscape.emulator.space
    known = space.names + [column.name for column in space.derived]
    for name in names:
        if name not in known:
            raise InputError(f"There is no parameter '{name}'. {suggest(name, known)}")
    if len(pool) < 2:
        raise RunError("The surrogate allows none of the run's points, so no profile can start.")
    for name, values in zip(names, landscape.coordinates(pool, names).T, strict=True):
        if len(np.unique(values[np.isfinite(values)])) < 2:
            raise InputError(f"'{name}' does not vary, so it has no profile.")


def local_minima(landscape: Landscape, starts: Floats) -> Floats:
    """The distinct local minima that matter, the lowest first."""
    task = Task(landscape, np.ones(starts.shape[1], bool), {}, np.empty((len(starts), 0)))
    points = descend(task, starts)
    chi2, distinct = landscape.chi2(points), [0]
    points = points[np.argsort(chi2)[: (chi2 <= chi2.min() + DEPTH).sum()]]
    for row, point in enumerate(points):
        if (np.abs(points[distinct] - point) / landscape.scale).max(axis=1).min() > 0.3:
            distinct.append(row)
    return points[distinct[:8]]


def _follow(section: Section, landscape: Landscape, name: str, minima: Floats) -> None:
    """Add nodes until the profile is resolved, and both ends are at `_FOLLOWED` or a bound."""
    sampled = landscape.emulator.parameters
    limits = landscape.box[:, sampled.index(name)] if name in sampled else (-np.inf, np.inf)
    at_minima = np.nan_to_num(landscape.coordinates(minima, [name])[:, 0])
    ends = np.quantile(section.pool_places, [0.001, 0.999])
    spacing = np.ptp(ends) / (_FIRST_NODES - 1)
    wanted = np.linspace(ends[0], ends[1], _FIRST_NODES)
    for value in at_minima[::-1]:
        wanted = np.append(wanted[np.abs(wanted - value) > spacing / 4], value)
    changed = section.add(wanted[:, None])
    section.improve(np.abs(wanted - at_minima[:, None]).argmin(axis=1), minima[:, None])
    for round_number in range(_MOST_ROUNDS + 1):
        order = np.argsort(section.nodes[:, 0])
        section.spread(np.column_stack([order[:-1], order[1:]]), changed)
        values, delta = section.nodes[order, 0], section.chi2[order] - section.chi2.min()
        roots = np.sqrt(np.minimum(delta, 100 * DEPTH))
        coarse = np.minimum(delta[:-1], delta[1:]) <= _FOLLOWED
        coarse &= np.abs(np.diff(roots)) > _RESOLUTION
        coarse &= np.diff(values) > spacing / 2**_MOST_HALVINGS
        more = [(values[:-1] + np.diff(values) / 2)[coarse]]
        for end, sign in ((0, -1), (-1, 1)):
            if delta[end] <= _FOLLOWED:
                further = values[end] + sign * spacing * 1.5**round_number * np.arange(1, 5)
                more.append(np.clip(further, *limits))
        wanted = np.setdiff1d(np.concatenate(more), values)
        if not len(wanted) or round_number == _MOST_ROUNDS:
            return
        new = section.add(wanted[:, None])
        above = np.searchsorted(values, wanted)
        changed = np.union1d(new, order[np.clip([above - 1, above], 0, len(order) - 1)])


def _sure_depth(section: Section, landscape: Landscape, least: float) -> float:
    """The Δχ² that the profile surely passes on both sides, if that is short of `DEPTH`.

    An arm can be so flat that an error too small to move any value lets it run on unseen.
    """
    order = np.argsort(section.nodes[:, 0])
    order = order[np.isfinite(section.chi2[order])]
    delta = section.chi2[order] - least
    lowest = delta - _SURE * landscape.chi2_error(section.points[order])
    depth, peak = np.inf, int(delta.argmin())
    for side in (slice(peak, None), slice(peak, None, -1)):
        # A side that is known and low up to a bound or a cut ends there.
        if delta[side].max() > _FOLLOWED or np.isinf(lowest[side]).any():
            depth = min(depth, lowest[side].max(initial=0.0))
    return depth if depth <= DEPTH else np.inf


def _kept(section: Section) -> Integers:
    """The allowed nodes in order, out to the first beyond `DEPTH` at each end."""
    order = np.argsort(section.nodes[:, 0])
    within = np.flatnonzero(section.chi2[order] <= section.chi2.min() + DEPTH)
    order = order[max(within[0] - 1, 0) : within[-1] + 2]
    allowed = np.flatnonzero(np.isfinite(section.chi2[order]))
    return order[allowed[0] : allowed[-1] + 1]


def _fill_grid(section: Section, singles: Sequence[Profile]) -> Integers:
    """Solve on the grid of the two profiles' nodes, which spans all that lies within `DEPTH`."""
    lines = []
    for single in singles:
        values = single.nodes[:, 0]
        rows = np.linspace(0, len(values) - 1, min(len(values), _MOST_GRID_LINES)).round()
        lines.append(values[np.union1d(rows.astype(int), [single.delta_chi2.argmin()])])
    grid = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    indices = section.add(grid.reshape(-1, 2))
    table = indices.reshape(grid.shape[:2])
    pairs = [np.column_stack([rows[:-1].ravel(), rows[1:].ravel()]) for rows in (table, table.T)]
    section.spread(np.concatenate(pairs), indices)
    return indices
