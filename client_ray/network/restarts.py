"""Trains `squares` networks from several starts, and keeps the one with the best evidence.

No start suits every shape: a narrow layer finds a few bends from the fewest points and a wide one
many, several layers fit separate modes, and free tails, skews and powers help where they are needed
but hide curvature.
"""

from dataclasses import replace

import numpy as np

from client_ray.network.adam import mean_loss, run_adam
from client_ray.network.dataset import Dataset, hold_out
from client_ray.network.effort import Effort
from client_ray.network.gauss_newton import INNER_STEPS, Estimate, Polished, polish
from client_ray.network.layout import Layout
from client_ray.network.noise import Noise
from client_ray.network.quadratic import quadratic_coefficients, quadratic_start
from client_ray.network.weight_prior import initial_prior
from client_ray.network.widening import most_evident, narrow_layout, widened, with_more_modes
from client_ray.settings import Settings

# Floating-point operations that one network's steps should cost, and that make one step costly.
_BUDGET, _COSTLY = 2.5e11, 3e10
# Where steps are costly few are made. A fresh start then seldom catches up, so it is tried only in
# every fourth iteration.
_COSTLY_FRESH_STEPS, _COSTLY_STEPS, _COSTLY_TURNS = 5, 8, 4
# While a step costs less than this, every start is tried in every iteration.
_CHEAP_STEP = 4e8
# So it is while every network misses the points by more than this in χ².
_LOST = 1.0
# (deep, free tail)
_STARTS = ((False, False), (False, True), (True, True))
DEEP_TURN = 8
"""A turn in which the deep start is tried, however costly."""


def best_of_starts(
    data: Dataset,
    floor: float,
    unit: float,
    previous: tuple[Layout, Estimate] | None,
    effort: Effort,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Layout, Polished]:
    """`unit` is the network's unit of χ²."""
    least_noise, turn = settings.accuracy / 8 / unit, effort.turn or 0

    def polished(
        layout: Layout, start: Estimate, costly_steps: int = _COSTLY_FRESH_STEPS
    ) -> tuple[Layout, Polished]:
        cost = _step_cost(layout, data)
        affordable, inner = int(_BUDGET / cost), INNER_STEPS
        if cost > _COSTLY:
            affordable, inner = costly_steps, effort.inner_steps
            start = replace(start, prior=start.prior.revived(layout))
        steps, least = min(effort.steps, affordable), min(least_noise, start.noise.row)
        return layout, polish(
            layout, data, start, steps, floor, least, rng, inner, effort.aim / unit
        )

    def exact() -> bool:
        """Whether a network already fits without error, and not merely by interpolating."""
        return any(
            result.spare > 0.3 and result.estimate.noise.total < 2 * least_noise
            for _, result in results
        )

    if previous is None or previous[1].noise.row < least_noise:
        layout = Layout("squares", data.z.shape[1], 1, settings.layer_size)
        if start := _quadratic_if_exact(layout, data, floor, least_noise, rng):
            return polished(layout, start)
    results = [polished(*previous, _COSTLY_STEPS)] if previous else []
    narrow, tried = narrow_layout(data, settings), len(results)
    last = previous[0] if previous else narrow
    if results and last.layer_size < settings.layer_size and not exact():
        wide = replace(last, layer_size=settings.layer_size)
        start = widened(last, results[0][1].estimate, wide, floor, rng)
        results.append(polished(wide, start, _COSTLY_STEPS))
    if effort.steps and not exact():
        start = _fresh_start(narrow, data, floor, False, True, settings, rng)
        results.append(polished(narrow, start))
    for attempt in range(len(_STARTS)):
        if exact():
            break
        deep, free_tail = _STARTS[((turn if previous else 0) + attempt) % len(_STARTS)]
        layers = settings.layers if deep else 1
        layout = Layout("squares", data.z.shape[1], layers, settings.layer_size)
        lost = all(result.estimate.noise.total > _LOST for _, result in results)
        cost = _step_cost(layout, data)
        enough = 1 if cost > _COSTLY and (turn % _COSTLY_TURNS or not previous) else 2
        if tried + attempt >= enough and cost > _CHEAP_STEP and not lost:
            break
        start = _fresh_start(layout, data, floor, deep, free_tail, settings, rng)
        results.append(polished(layout, start))
    best = most_evident(results)
    more = effort.steps and not exact() and with_more_modes(*best, data, floor, settings, rng)
    return most_evident([best, polished(*more)]) if more else best


def _step_cost(layout: Layout, data: Dataset) -> float:
    return float(len(data) * layout.size * min(len(data), layout.size))


def _quadratic_if_exact(
    layout: Layout, data: Dataset, floor: float, least_noise: float, rng: np.random.Generator
) -> Estimate | None:
    """A start with the hidden layers switched off, if a quadratic leaves them nothing to fit."""
    weights = quadratic_start(layout, data, rng)
    spare = len(data) - quadratic_coefficients(layout.dimension)
    scatter = np.sqrt(mean_loss(layout, weights, data) * len(data) / max(spare, 1))
    if spare < 8 or scatter > least_noise:
        return None
    noise = Noise(max(float(scatter), least_noise / 30))
    return Estimate(weights, initial_prior(layout, floor, False).narrowest(layout), noise)


def _fresh_start(
    layout: Layout,
    data: Dataset,
    floor: float,
    deep: bool,
    free_tail: bool,
    settings: Settings,
    rng: np.random.Generator,
) -> Estimate:
    held = hold_out(data.call, settings.validation_fraction, rng)
    if settings.polish_steps and not deep:
        # A shallow network needs Adam only to break the symmetry of its zero readout.
        settings = settings.model_copy(update={"epochs": -(-settings.epochs // 100)})
    start = quadratic_start(layout, data, rng)
    weights, loss = run_adam(layout, start, data[~held], data[held], settings, rng)
    prior = initial_prior(layout, floor, free_tail)
    if not free_tail:
        prior = prior.unshaped(layout)
        for name in ("tail", "skew", "power"):
            layout.views(weights)[name][:] = 0
    noise = Noise(float(np.clip(0.3 * np.sqrt(loss), settings.accuracy / 8, floor)))
    return Estimate(weights, prior, noise)
