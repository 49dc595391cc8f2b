"""Keeps a few rows that no smooth network can fit from spoiling the fit of all the others.

Far from its peak a real likelihood has cliffs, where the theory nears a limit of its own.
"""

import numpy as np

from client_ray.arrays import Floats

# In standard deviations of the noise.
_ORDINARY = 2.5
# Limits between the bands, in units of `far`.
_BANDS = np.array([0.6, 1, 2, 4])
_FEWEST_IN_BAND = 8
_MOST_BAND_SLACK = 4.0


def outlier_slack(misfits: Floats, predicted: Floats, target: Floats, far: float) -> Floats:
    """The factor, at least 1, by which each row's tolerance grows; all arrays have shape (n,).

    Each band of χ² gets the slack that its own scatter asks for, up to a limit. Past that,
    Huber's rule lets every row keep a bounded pull. A row loses its pull, as under Cauchy's, only
    if the network already calls it improbable (twice `far`) and it is even more so. A row that
    is better than predicted may be the first sign of another mode.
    """
    band = np.digitize(np.minimum(target, predicted), far * _BANDS)
    counts = np.maximum(np.bincount(band, minlength=len(_BANDS) + 1), _FEWEST_IN_BAND)
    scatter = np.sqrt(np.bincount(band, misfits**2, len(counts)) / counts)
    slack = np.clip(np.maximum.accumulate(np.append(1.0, scatter[1:])), 1, _MOST_BAND_SLACK)[band]
    excess = np.maximum(np.abs(misfits) / slack / _ORDINARY, 1)
    return slack * np.where((2 * far < predicted) & (predicted < target), excess, np.sqrt(excess))
