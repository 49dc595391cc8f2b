"""What a sampler is given: a log-density, and the region to which it is confined."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.emulator import Emulator
from client_ray.network.portable import bent
from client_ray.sampling.conditional import FastBlock
from client_ray.sampling.moves import LogDensity


@dataclass(frozen=True)
class Target:
    log_density: LogDensity
    box: Floats
    """(2, d)."""
    anchors: Floats
    """Points that are known to be probable, (n, d)."""
    block: FastBlock | None = None
    """The fast parameters, if there are slow ones too."""


def posterior(
    emulator: Emulator, temperature: float = 1.0, log_prior: LogDensity | None = None
) -> Target:
    """prior × L^(1/temperature), with the network compiled. `log_prior` replaces the user's."""
    from client_ray.network.compiled import Compiled, slopes, values

    fit, box, prior = emulator.fit, emulator.box, log_prior or emulator.space.log_prior
    network, fast = Compiled(fit.layout, fit.weights), emulator.space.fast

    def log_density(points: Floats) -> Floats:
        result = np.full(len(points), -np.inf)
        rows = np.flatnonzero(((points >= box[0]) & (points <= box[1])).all(axis=1))
        if len(rows):
            inputs, discount = emulator.inputs_and_discount(points[rows])
            output = network(values, inputs).astype(float)
            log_likelihood = fit.peak - (fit.shift + fit.scale * output) / 2
            result[rows] = prior(points[rows]) + discount + log_likelihood / temperature
        return np.where(np.isfinite(result), result, -np.inf)

    def slopes_at(points: Floats) -> Callable[[Floats], Floats]:
        # The fast parameters are inputs of the network, so the process is asked only once.
        frame, z = fit.frame, emulator.inputs(points)
        columns = slice(-fast.sum(), None) if fit.model else fast
        directions, start = frame.whitening[columns], points[:, fast] - frame.centre[columns]
        bends = np.zeros(fast.sum()) if frame.bends is None else frame.bends[columns]
        factor, origin = -fit.scale / (2 * temperature) * directions.T, bent(start, bends)

        def slope(change: Floats) -> Floats:
            moved = bent(start + change, bends)
            found = np.nan_to_num(network(slopes, z + (moved - origin) @ directions))
            return found @ factor * (1 - bends * moved)

        return slope

    block = FastBlock(fast, prior, slopes_at) if fast.any() and not fast.all() else None
    return Target(log_density, box, emulator.anchors, block)
