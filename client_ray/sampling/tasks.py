"""The kinds of sampling that the loop hands to the Trainer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.emulator import Emulator
from client_ray.sampling.chain import Chain
from client_ray.sampling.sampler import Draws, sample
from client_ray.sampling.stretch import stretch_chain
from client_ray.sampling.target import posterior
from client_ray.settings import Settings

# The fewest give the density at the end of an interval to 7%.
_FEWEST_SAMPLES, _MOST_SAMPLES = 4000, 20_000
_PATIENCE = 40


def survey(
    surrogate: Emulator,
    earlier: Draws | None,
    temperatures: Sequence[float],
    settings: Settings,
    rng: np.random.Generator,
) -> Draws:
    """Enough draws to judge a surrogate by, and to choose new points from."""
    # A chain's own noise adds d / (effective samples) to R−1.
    wanted = 2 * surrogate.space.dimension / settings.r_minus_1
    wanted = float(np.clip(wanted, _FEWEST_SAMPLES, _MOST_SAMPLES))
    carried = earlier.warm if earlier else None
    draws = sample(posterior(surrogate), wanted, rng, carried, temperatures, _PATIENCE)
    if settings.sampler == "stretch":
        heat = settings.chain_temperature
        stretched = stretch_chain(posterior(surrogate, heat), settings, rng)
        return replace(draws, stretched=(heat, stretched))
    return draws


def thorough_draws(surrogate: Emulator, draws: Draws, rng: np.random.Generator) -> Floats:
    """Enough to reach the tips of the arms. `draws` are those of a similar surrogate."""
    return sample(posterior(surrogate), _MOST_SAMPLES, rng, draws.warm, patience=_PATIENCE).points


def final_chain(
    surrogate: Emulator, draws: Draws, effective_samples: int, rng: np.random.Generator
) -> Chain:
    """The chain that the user gets."""
    return sample(posterior(surrogate), effective_samples, rng, draws.warm).chain
