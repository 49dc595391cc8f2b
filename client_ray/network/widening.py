"""Trains a `squares` network on replays: a narrow one first, which widens when it stalls.

A narrow layer affords many Gauss–Newton steps, and leaves less room for false peaks.
"""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.adam import mean_loss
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
    layout = narrow_layout(data, settings)
    (layout, start), aim = previous or (layout, _start(layout, data, floor, rng)), effort.aim / unit
    while True:
        steps = int(np.clip(_BUDGET / layout.size**3, *_STEPS))
        inner = max(effort.inner_steps // steps, INNER_STEPS + 1)
        least = min(settings.accuracy / 8 / unit, start.noise.row)
        start = replace(start, prior=start.prior.revived(layout))
        result = polish(
            layout, data, start, min(steps, effort.steps), floor, least, rng, inner, aim
        )
        is_enough = result.estimate.noise.row < 2 * max(aim, least) or result.pace < _STALL
        if is_enough or not effort.may_widen or layout.layer_size >= settings.layer_size:
            return layout, result
        wider = replace(layout, layer_size=min(2 * layout.layer_size, settings.layer_size))
        layout, start = wider, widened(layout, result.estimate, wider, floor, rng)


def narrow_layout(data: Dataset, settings: Settings) -> Layout:
    return Layout("squares", data.z.shape[1], 1, -(-settings.layer_size // 4))


def _new_weights(layout: Layout, weights: Floats, rng: np.random.Generator) -> Floats:
    """Small ones where zeros would have no gradient."""
    views = layout.views(weights)
    views["kernel0"] /= 2
    views["readout"][:] = rng.normal(0, 0.01, views["readout"].shape)
    return weights


def _start(layout: Layout, data: Dataset, floor: float, rng: np.random.Generator) -> Estimate:
    weights = _new_weights(layout, quadratic_start(layout, data, rng), rng)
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
