"""What the loop needs to know of one iteration's posterior."""

from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.sampler import explore, posterior_density
from client_ray.sampling.stretch import stretch_chain
from client_ray.settings import Settings
from client_ray.surrogates.emulator import Emulator

# The fewest give the density at the end of an interval to 7%.
_FEWEST_DRAWS, _MOST_DRAWS = 8000, 40_000
_PATIENCE = 60
# In σ. A draw is close to the failure edge if a random step of this size crosses it.
_EDGE_STEP = 0.4


@dataclass(frozen=True)
class Samples:
    draws: Floats
    """Of the posterior, in random order: (n, d)."""
    hot: dict[float, Floats]
    """Samples at higher temperatures."""
    edge_share: float
    """The share of the posterior that is close to the edge of a failing region."""
    tempered: tuple[float, Floats] | None = None
    """The paper's chain and its temperature, if that was run."""

    @property
    def chain(self) -> Floats:
        """The samples whose R−1 with the last iteration's is taken."""
        return self.tempered[1] if self.tempered else self.draws


def mixture_samples(surrogate: Emulator, settings: Settings, seed: list[int]) -> Samples:
    """At the temperatures 1, √T_T, T_T and T_T²."""
    return _explore(surrogate, settings, np.random.default_rng(seed))


def stretch_samples(surrogate: Emulator, settings: Settings, seed: list[int]) -> Samples:
    """With the paper's chain at T_MCMC as well."""
    rng, heat = np.random.default_rng(seed), settings.chain_temperature
    samples, density = _explore(surrogate, settings, rng), posterior_density(surrogate, heat)
    chain = stretch_chain(density, surrogate.box, surrogate.anchors, settings, rng)
    return replace(samples, tempered=(heat, chain.points))


def _explore(surrogate: Emulator, settings: Settings, rng: np.random.Generator) -> Samples:
    heat = settings.training_temperature
    temperatures = sorted({heat**2, heat, heat**0.5} - {1.0}, reverse=True)
    # A chain's own noise adds d / (effective samples) to R−1.
    effective = 3 * surrogate.space.dimension / settings.r_minus_1
    effective = min(max(effective, _FEWEST_DRAWS), _MOST_DRAWS)
    chain, hot = explore(
        posterior_density(surrogate), surrogate.box, surrogate.anchors, effective, rng,
        temperatures, _PATIENCE,
    )  # fmt: skip
    draws = rng.permutation(chain.points)[:_MOST_DRAWS]
    near_edge = len(edge_crossings(surrogate, draws, rng)[0]) if surrogate.has_edge else 0
    return Samples(draws, dict(zip(temperatures, hot, strict=True)), near_edge / len(draws))


def edge_crossings(
    surrogate: Emulator, draws: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Posterior draws, and points a short step from them that lie beyond the edge."""
    first, second = draws[rng.integers(len(draws), size=(2, len(draws)))]
    stepped = draws + _EDGE_STEP * (first - second) / np.sqrt(2)
    crossed = surrogate.fails(stepped) & np.isfinite(surrogate.log_prior(stepped))
    return draws[crossed], stepped[crossed]
