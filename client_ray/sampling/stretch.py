"""The paper's chain: emcee's stretch move, stopped by its autocorrelation time."""

import emcee
import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.annealing import fill_box
from client_ray.sampling.moves import StretchMove
from client_ray.sampling.target import Target
from client_ray.sampling.walkers import advance, walk
from client_ray.settings import Settings

_THINNING = 10
_MOST_SAMPLES = 100_000


def stretch_chain(
    target: Target,
    settings: Settings,
    rng: np.random.Generator,
) -> Floats:
    """Walkers start uniformly in `box`. The result is a random part of the chain's second half."""
    log_density, dimension = target.log_density, target.box.shape[1]
    walkers = max(settings.walkers or 8 * dimension, 2 * dimension)
    start = fill_box(log_density, target.box, target.anchors, walkers, rng)
    states = walk(start, [StretchMove(log_density, rng)], rng)
    advance(states, max(settings.burn_in, 1))
    kept: list[tuple[Floats, Floats]] = []
    tau = np.full(dimension, np.inf)
    while (steps := len(kept) * _THINNING) < settings.max_steps:
        more = -(-min(settings.steps_per_check, settings.max_steps - steps) // _THINNING)
        kept += [advance(states, _THINNING) for _ in range(max(more, 4))]
        positions = np.array([position for position, _ in kept])
        previous, tau = tau, _THINNING * emcee.autocorr.integrated_time(positions, tol=0)
        long_enough = len(kept) * _THINNING > settings.samples_per_walker * tau.max()
        if long_enough and np.max(np.abs(previous - tau) / tau) < settings.tau_tolerance:
            break
    return rng.permutation(positions[len(kept) // 2 :].reshape(-1, dimension))[:_MOST_SAMPLES]
