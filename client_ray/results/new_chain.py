"""A chain of a finished surrogate, also at a temperature or under another prior."""

import math
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError, RunError
from client_ray.results.coverage import Coverage, measure_coverage
from client_ray.runs.chains import chain_columns
from client_ray.sampling.chain import Chain
from client_ray.sampling.hamiltonian import sample_by_gradient
from client_ray.sampling.priors import Prior
from client_ray.sampling.sampler import MOST_DRIFT, sample
from client_ray.sampling.target import posterior
from client_ray.space.parameters import Space

SAMPLERS = ("emcee", "hmc")
FEWEST_SAMPLES, MOST_SAMPLES = 100, 2_000_000


@dataclass(frozen=True)
class NewChain:
    space: Space
    """With the prior that it was drawn under."""
    chain: Chain
    columns: dict[str, Floats]


def draw_chain(
    prior: Prior,
    count: int,
    temperature: float,
    sampler: str,
    rng: np.random.Generator,
    own: Coverage | None = None,
) -> NewChain:
    """`count` effective samples of prior × L^(1/temperature).

    If that is not the run's posterior, `own` is that one's coverage, which this must match.
    """
    if not 0 < temperature < math.inf:
        raise InputError(f"The temperature must be a positive number, not {temperature:g}.")
    if sampler not in SAMPLERS:
        raise InputError(f"The sampler must be {' or '.join(SAMPLERS)}, not {sampler!r}.")
    if not FEWEST_SAMPLES <= count <= MOST_SAMPLES:
        raise InputError(f"Ask for {FEWEST_SAMPLES} to {MOST_SAMPLES:,} samples, not {count}.")
    emulator = prior.emulator
    if sampler == "hmc":
        chain = sample_by_gradient(prior, int(count), rng, temperature)
    else:
        chain = sample(posterior(emulator, temperature, prior), int(count), rng).chain
    space, points = emulator.space, chain.points
    if own is not None:
        measure_coverage(emulator, points, temperature, prior).require_as_good_as(own)
    if chain.effective_samples.min() < count or chain.drift > MOST_DRIFT:
        other = "emcee" if sampler == "hmc" else "hmc"
        raise RunError(f"The chain mixes too slowly to be trusted. Try the sampler {other}.")
    columns = chain_columns(space, points, emulator.extrapolated(points), emulator.derived(points))
    return NewChain(space, chain, columns)
