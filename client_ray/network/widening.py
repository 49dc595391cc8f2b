"""Trains a `squares` network on replays: a narrow one first, which widens when it stalls.

A narrow layer affords many Gauss–Newton steps, and leaves less room for false peaks.
"""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.adam import mean_loss
from client_ray.network.basins import basin_start, find_basins
from client_ray.network.compiled import Compiled
from client_ray.network.dataset import Dataset
from client_ray.network.effort import Effort
from client_ray.network.gauss_newton import INNER_STEPS, Estimate, Polished, polish
from client_ray.network.layout import Layout
from client_ray.network.noise import Noise
from client_ray.network.quadratic import quadratic_start
from client_ray.network.weight_prior import initial_prior
from client_ray.settings import Settings

# The sum of the cubes of the matrices' sides in one training, and the range of their number.
_BUDGET, _STEPS = 9e10, (2, 10)
# The misfit has stalled if two steps leave this share of it.
_STALL = 0.8


def widening(
    data: Dataset,
    floor: float,
    unit: float,
    previous: tuple[Layout, Estimate] | None,
    effort: Effort,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Layout, Polished]:
    """`unit` is the network's unit of χ². The `effort`'s inner steps are those of all steps."""
    aim, least_noise = effort.aim / unit, settings.accuracy / 8 / unit

    def polished(layout: Layout, start: Estimate) -> tuple[Layout, Polished]:
        steps = int(np.clip(_BUDGET / layout.size**3, *_STEPS))
        inner = max(effort.inner_steps // steps, INNER_STEPS + 1)
        steps, least = min(steps, effort.steps), min(least_noise, start.noise.row)
        start = replace(start, prior=start.prior.revived(layout))
        return layout, polish(layout, data, start, steps, floor, least, rng, inner, aim)

    if previous is None:
        layout = narrow_layout(data, settings)
        previous = layout, _start(layout, quadratic_start(layout, data, rng), data, floor, rng)
    layout, result = polished(*previous)
    if more := with_more_modes(layout, result, data, floor, settings, rng):
        layout, result = most_evident([(layout, result), polished(*more)])
    while effort.may_widen and layout.layer_size < settings.layer_size:
        if result.estimate.noise.row < 2 * max(aim, least_noise) or result.pace < _STALL:
            break
        wider = replace(layout, layer_size=min(2 * layout.layer_size, settings.layer_size))
        layout, result = polished(wider, widened(layout, result.estimate, wider, floor, rng))
    return layout, result


def most_evident(results: list[tuple[Layout, Polished]]) -> tuple[Layout, Polished]:
    return max(results, key=lambda result: result[1].log_evidence)


def with_more_modes(
    layout: Layout,
    result: Polished,
    data: Dataset,
    floor: float,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Layout, Estimate] | None:
    """A fresh, narrow start, if the rows lie in more basins than `layout` has modes."""
    basins = find_basins(Compiled(layout, result.estimate.weights), data, floor)
    if len(basins) <= layout.modes:
        return None
    # One more at a time, since the tips of a curved arm also pass for basins.
    basins = sorted(basins, key=len, reverse=True)[: layout.modes + 1]
    layout = replace(narrow_layout(data, settings), modes=len(basins))
    return layout, _start(layout, basin_start(layout, data, basins, rng), data, floor, rng)


def narrow_layout(data: Dataset, settings: Settings) -> Layout:
    return Layout("squares", data.z.shape[1], 1, -(-settings.layer_size // 4))


def _new_weights(layout: Layout, weights: Floats, rng: np.random.Generator) -> Floats:
    """Small ones where zeros would have no gradient."""
    views = layout.views(weights)
    views["kernel0"] /= 2
    views["readout"][:] = rng.normal(0, 0.01, views["readout"].shape)
    return weights


def _start(
    layout: Layout, weights: Floats, data: Dataset, floor: float, rng: np.random.Generator
) -> Estimate:
    weights = _new_weights(layout, weights, rng)
    noise = Noise(min(0.3 * mean_loss(layout, weights, data) ** 0.5, floor))
    return Estimate(weights, initial_prior(layout, floor, False), noise)


def widened(
    layout: Layout, estimate: Estimate, wider: Layout, floor: float, rng: np.random.Generator
) -> Estimate:
    """Nearly the same function. The new nodes get the prior widths that the others have learned."""
    weights, prior = (
        _new_weights(wider, wider.random_weights(rng), rng),
        initial_prior(wider, floor),
    )
    wider.views(weights)["readout"] /= 10
    for name, old in layout.views(estimate.weights).items():
        wider.views(weights)[name][tuple(map(slice, old.shape))] = old
    for name, old in layout.views(estimate.prior.width).items():
        view = wider.views(prior.width)[name]
        view[:] = np.pad(old, [(0, gap) for gap in np.subtract(view.shape, old.shape)], "mean")
    return Estimate(weights, prior, estimate.noise)
