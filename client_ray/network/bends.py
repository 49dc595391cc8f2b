"""Which inputs the network takes in their logarithm.

That suits a parameter that multiplies others, such as a galaxy bias, and not one that adds to them.
"""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.network.dataset import Dataset
from client_ray.network.frame import fit_frame
from client_ray.network.quadratic import fit_quadratic

_MOST_ROWS = 6000


def fit_bends(data: Dataset, free: Mask) -> Floats:
    """For `bent`: 1/x for those of the `free` inputs `data.z` in whose logarithm χ² is more nearly
    quadratic, by one Gauss–Newton step on the bends and the quadratic together; else 0."""
    data = data[-_MOST_ROWS:]
    frame = fit_frame(data.z, data.tolerance**-2, np.zeros(len(free)), decorrelate=True)
    offsets, white = frame.offsets(data.z), replace(data, z=frame.whiten(data.z))
    sigma, form = offsets.std(axis=0) + 1e-300, fit_quadratic(white)[0]
    slopes = 2 * (form[0, 1:] + white.z @ form[1:, 1:]) @ frame.whitening.T
    bends = fit_quadratic(white, -slopes * free * offsets**2 / (2 * sigma))[1] / sigma
    logarithmic = (np.abs(bends * frame.centre - 1) < 0.5) & (3 * sigma < np.abs(frame.centre))
    return np.divide(1, frame.centre, out=np.zeros(len(free)), where=logarithmic & free)
