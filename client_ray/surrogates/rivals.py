"""Trains `squares` networks from several starts, and keeps the one with the best evidence.

No start suits every shape: one hidden layer finds polynomial bends from fewer points, several
layers fit separate modes, and a free tail helps heavy tails but hides curvature.
"""

from dataclasses import replace

import numpy as np

from client_ray.settings import Settings
from client_ray.surrogates.adam import mean_loss, run_adam
from client_ray.surrogates.dataset import Dataset, hold_out
from client_ray.surrogates.layout import Layout
from client_ray.surrogates.noise import Noise
from client_ray.surrogates.polish import INNER_STEPS, Estimate, Polished, polish
from client_ray.surrogates.quadratic import quadratic_coefficients, quadratic_start
from client_ray.surrogates.weight_prior import initial_prior

# Floating-point operations that one network's Gauss–Newton steps should cost.
_BUDGET = 2.5e11
# Where a step costs more than this, few are made, and L-BFGS gets the most out of each.
_DEAR_STEP, _DEAR_STEPS, _DEAR_INNER_STEPS = _BUDGET / 8, 5, 150
# A fresh start then seldom catches up, so it gets only every so many turns, and fewer steps.
_DEAR_TURNS, _DEAR_CHAMPION_STEPS = 4, 8
# While a step costs less than this, every start is tried in every iteration.
_CHEAP_STEP = 4e8
# So it is while every network misses the points by more than this in χ².
_LOST = 1.0
# (deep, free tail)
_STARTS = ((False, False), (False, True), (True, True))


def train_rivals(
    data: Dataset,
    floor: float,
    unit: float,
    champion: tuple[Layout, Estimate] | None,
    turn: int,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Layout, Polished]:
    """`champion` goes on from the previous fit; `turn` picks the new start that challenges it."""
    least_noise = settings.accuracy / 8 / unit

    def polished(
        layout: Layout, start: Estimate, dear_steps: int = _DEAR_STEPS
    ) -> tuple[Layout, Polished]:
        cost = _step_cost(layout, data)
        affordable, inner = int(_BUDGET / cost), INNER_STEPS
        if cost > _DEAR_STEP:
            affordable, inner = dear_steps, _DEAR_INNER_STEPS
            start = replace(start, prior=start.prior.revived(layout))
        steps, least = min(settings.polish_steps, affordable), min(least_noise, start.noise.row)
        return layout, polish(layout, data, start, steps, floor, least, rng, inner)

    def exact() -> bool:
        """Whether a network already fits without error, and not merely by interpolating."""
        return any(
            result.spare > 0.3 and result.estimate.noise.row < 2 * least_noise
            for _, result in results
        )

    if champion is None or champion[1].noise.row < least_noise:
        layout = Layout("squares", data.z.shape[1], 1, settings.layer_size)
        if start := _quadratic_if_exact(layout, data, floor, least_noise, rng):
            return polished(layout, start)
    results = [polished(*champion, _DEAR_CHAMPION_STEPS)] if champion else []
    for attempt in range(len(_STARTS)):
        if exact():
            break
        deep, free_tail = _STARTS[((turn if champion else 0) + attempt) % len(_STARTS)]
        layers = settings.layers if deep else 1
        layout = Layout("squares", data.z.shape[1], layers, settings.layer_size)
        lost = all(result.estimate.noise.row > _LOST for _, result in results)
        cost = _step_cost(layout, data)
        enough = 1 if cost > _DEAR_STEP and (turn % _DEAR_TURNS or not champion) else 2
        if len(results) >= enough and cost > _CHEAP_STEP and not lost:
            break
        start = _fresh_start(layout, data, floor, deep, free_tail, settings, rng)
        results.append(polished(layout, start))
    return max(results, key=lambda result: result[1].log_evidence)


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
    return Estimate(weights, initial_prior(layout, floor, False).narrowest(), noise)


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
    if not free_tail:
        layout.views(weights)["tail"][:] = 0
    noise = Noise(float(np.clip(0.3 * np.sqrt(loss), settings.accuracy / 8, floor)))
    return Estimate(weights, initial_prior(layout, floor, free_tail), noise)
