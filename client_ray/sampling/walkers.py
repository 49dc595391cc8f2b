"""Runs emcee on an ensemble of walkers."""

from collections.abc import Iterator, Sequence
from typing import Any

import emcee
import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.mixture import Mixture
from client_ray.sampling.moves import BatchMove, DifferenceMove, LogDensity, MixtureMove


def walk(
    points: Floats, moves: Sequence[BatchMove], rng: np.random.Generator
) -> Iterator[emcee.State]:
    """The walkers after each step, without end. The state is overwritten by the next step."""
    log_density = moves[0].log_density
    sampler = emcee.EnsembleSampler(*points.shape, log_density, moves=list(moves), vectorize=True)
    choices = np.random.RandomState(rng.integers(2**32)).get_state()
    start = emcee.State(points.copy(), log_prob=log_density(points), random_state=choices)
    return sampler.sample(start, iterations=None, store=False, skip_initial_state_check=True)


def advance(states: Iterator[emcee.State], steps: int) -> tuple[Floats, Floats]:
    """Positions, (walkers, d), and log-densities, (walkers,), after `steps` more steps."""
    state: Any = None
    for _ in range(steps):
        state = next(states)
    return state.coords.copy(), state.log_prob.copy()


def mixed_moves(
    log_density: LogDensity, mixture: Mixture, rng: np.random.Generator
) -> list[BatchMove]:
    """Two parts mixture steps, and one part difference steps for where the mixture fits badly."""
    from_mixture = MixtureMove(log_density, rng, mixture)
    return [from_mixture, from_mixture, DifferenceMove(log_density, rng)]
