"""Chains of a surrogate's posterior, by emcee with proposals from a fitted mixture."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.annealing import anneal, fill_box
from client_ray.sampling.metrics import r_minus_1
from client_ray.sampling.mixture import fill_gaps, fit_mixture
from client_ray.sampling.moves import BatchMove, DifferenceMove, LogDensity
from client_ray.sampling.walkers import advance, mixed_moves, walk
from client_ray.surrogates.emulator import Emulator

WALKERS = 1024
# A long chain repays more rounds of fitting its proposals.
_ADAPTATIONS, _LONG_ADAPTATIONS, _LONG_CHAIN = 3, 5, 10_000
_CLIPPED = 0.01
# Steps, for each effective sample that a walker owes, after which the chain is given up.
PATIENCE = 600


@dataclass(frozen=True)
class Chain:
    """Equally weighted samples after burn-in, ordered by step."""

    points: Floats
    log_posterior: Floats
    effective_samples: Floats
    """For each parameter. It stays near the number of walkers if they do not cross modes."""
    r_minus_1: float
    """Between the first and the second half."""
    stuck: float = 0.0
    """Share of the walkers that never moved."""


def posterior_density(
    emulator: Emulator, temperature: float = 1.0, log_prior: LogDensity | None = None
) -> LogDensity:
    """log(prior × L^(1/temperature)) within the region, with the network in float32."""
    from client_ray.surrogates.predictor import Predictor

    box, predictor = emulator.box, Predictor(emulator.fit, "float32")
    prior = log_prior or emulator.space.log_prior

    def log_density(points: Floats) -> Floats:
        inside = ((points >= box[0]) & (points <= box[1])).all(axis=1) & ~emulator.fails(points)
        values = np.full(len(points), -np.inf)
        if inside.any():
            points = points[inside]
            values[inside] = prior(points) + predictor.log_likelihood(points) / temperature
        return np.where(np.isfinite(values), values, -np.inf)

    return log_density


def sample_posterior(
    emulator: Emulator,
    effective_samples: float,
    rng: np.random.Generator,
    temperature: float = 1.0,
    log_prior: LogDensity | None = None,
    patience: int = PATIENCE,
) -> Chain:
    """A chain of prior × L^(1/temperature); `log_prior` replaces the user's prior."""
    log_density, box = posterior_density(emulator, temperature, log_prior), emulator.box
    return explore(log_density, box, emulator.anchors, effective_samples, rng, patience=patience)[0]


def explore(
    log_density: LogDensity,
    box: Floats,
    anchors: Floats,
    effective_samples: float,
    rng: np.random.Generator,
    hotter: Sequence[float] = (),
    patience: int = PATIENCE,
) -> tuple[Chain, list[Floats]]:
    """A chain of `log_density`, and the walkers at each of the falling temperatures `hotter`."""
    start = fill_box(log_density, box, anchors, WALKERS, rng)
    *hot, points = anneal(log_density, start, [*hotter, 1.0], rng)
    points = _seed_known_modes(log_density, points, anchors, rng)
    snapshots = [points]
    for _ in range(_LONG_ADAPTATIONS if effective_samples >= _LONG_CHAIN else _ADAPTATIONS):
        # Walkers stay in order, so that the mixture is validated on walkers it has not seen.
        visited = np.stack(snapshots, axis=1).reshape(-1, box.shape[1])
        mixture = fit_mixture(visited)
        if len(snapshots) > 1:
            mixture = fill_gaps(mixture, visited, log_density(visited))
        states = walk(points, mixed_moves(log_density, mixture, rng), rng)
        snapshots = [advance(states, 4)[0] for _ in range(6)]
        points = snapshots[-1]
    moves = mixed_moves(log_density, mixture, rng)
    return run_until(points, moves, effective_samples, patience, rng), hot


def _seed_known_modes(
    log_density: LogDensity, points: Floats, anchors: Floats, rng: np.random.Generator
) -> Floats:
    """Put some walkers on the best true evaluations, in case cooling lost a narrow mode."""
    anchors = anchors[log_density(anchors) > np.quantile(log_density(points), 0.01)]
    points = rng.permutation(np.concatenate([anchors, points])[: len(points)])
    return advance(walk(points, [DifferenceMove(log_density, rng)], rng), 4)[0]


def run_until(
    points: Floats,
    moves: Sequence[BatchMove],
    effective_samples: float,
    patience: int,
    rng: np.random.Generator,
) -> Chain:
    """Walk on until the kept samples are worth `effective_samples`, thinning as they pile up."""
    owed = max(effective_samples / len(points), 3.0)
    states, thinning, steps = walk(points, moves, rng), 2, 0
    kept: list[tuple[Floats, Floats]] = []
    while True:
        kept += [advance(states, thinning) for _ in range(4)]
        steps += 4 * thinning
        # Burn-in is the time in which each walker makes about three independent samples.
        burn_in = min(int(len(kept) * 3 / (3 + owed)) + 1, len(kept) // 2)
        positions = np.array([position for position, _ in kept[burn_in:]])
        effective = _effective_samples(positions)
        if effective.min() >= owed * len(points) or steps > patience * (3 + owed):
            break
        if len(kept) > 2.4 * (3 + owed):
            kept, thinning = kept[1::2], 2 * thinning
    flat = positions.reshape(-1, points.shape[1])
    return Chain(
        flat,
        np.concatenate([values for _, values in kept[burn_in:]]),
        effective,
        r_minus_1(*np.array_split(flat, 2)),
        float((positions == positions[0]).all(axis=(0, 2)).mean()),
    )


def _effective_samples(positions: Floats) -> Floats:
    """From the scatter of the walkers' means: (steps, walkers, d) -> (d,).

    With a thousand walkers this is precise and, unlike an autocorrelation sum with a window, it
    sees walkers that never leave their mode. Far values are clipped: they do not move an
    interval, yet one walker at the tip of a thin arm would outweigh all the others.
    """
    positions = np.clip(positions, *np.quantile(positions[-1], [_CLIPPED, 1 - _CLIPPED], axis=0))
    steps, walkers, _ = positions.shape
    between = np.maximum(positions.mean(axis=0).var(axis=0), 1e-300)
    return walkers * np.minimum(positions.var(axis=(0, 1)) / between, steps)
