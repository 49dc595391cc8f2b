"""Where to replay the likelihood, so that a network learns its posterior and the land around."""

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.sampling.sampler import explore, posterior_density
from client_ray.settings import Settings
from client_ray.surrogates.emulator import Emulator

# Shares of the points at the temperatures 1, ∛T_T, T_T and T_T². Most lie just past the posterior's
# bulk, where the 95% limits are; the far ones keep false peaks from growing.
_SHARES = np.array([0.25, 0.6, 0.11, 0.04])
# These chains need not be long: a slow one is given up early.
_PATIENCE = 10


def points_to_train_on(
    surrogate: Emulator, count: int, settings: Settings, seed: int
) -> tuple[Floats, Floats]:
    """Posterior draws in random order, and about `count` points at several temperatures."""
    rng, heat = np.random.default_rng(seed), settings.training_temperature
    density, region = posterior_density(surrogate), (surrogate.box, surrogate.anchors)
    counts = np.ceil(count * _SHARES).astype(int)
    cold, hot = explore(density, *region, counts[0], rng, [heat**2, heat], _PATIENCE)
    warm, _ = explore(
        lambda x: density(x) / heat ** (1 / 3), *region, counts[1], rng, (), _PATIENCE
    )
    clouds = [rng.permutation(distinct_rows(x)) for x in (cold.points, warm.points, *hot[::-1])]
    chosen = [cloud[-wanted:] for cloud, wanted in zip(clouds, counts, strict=True)]
    return clouds[0], np.concatenate(chosen)
