"""The highest point of a surrogate's posterior."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import RunError
from client_ray.network.emulator import Emulator
from client_ray.results.landscape import Landscape
from client_ray.results.profile import local_minima
from client_ray.results.section import inside_box
from client_ray.runs.chains import chain_columns

_CANDIDATES = 4096
_STARTS = 16
"""The most probable candidates, which lie in every mode that could be the highest."""
_MARGIN = 0.01
"""Of the way to the mean. On the very edge of a failing region, the user's code may fail."""


def find_best_fit(emulator: Emulator, samples: Floats) -> dict[str, float]:
    """The chain's columns at the maximum, found from posterior `samples` (n, d).

    The best sample would not do: in 30 dimensions its χ² is about 10 too high.
    """
    landscape = Landscape(emulator, samples)
    pool = inside_box(landscape, samples[:: 1 + len(samples) // _CANDIDATES])
    chi2 = landscape.chi2(pool)
    if not (allowed := int(np.isfinite(chi2).sum())):
        raise RunError("The surrogate allows none of the chain's points, so it has no best fit.")
    point = local_minima(landscape, pool[np.argsort(chi2)[: min(_STARTS, allowed)]])[:1]
    step = _MARGIN * (samples.mean(axis=0) - point)
    if emulator.fails(point - step)[0] and (landscape.chi2(point + step) < np.inf)[0]:
        point = point + step
    columns = chain_columns(
        emulator.space, point, emulator.extrapolated(point), emulator.derived(point)
    )
    return {name: float(values[0]) for name, values in columns.items()}
