"""Takes the walls of a box to infinity.

Near a wall it acts as a logarithm, which straightens the arms that run along bounds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from client_ray.arrays import Floats

LARGEST = 6.0


@dataclass(frozen=True)
class Probit:
    box: Floats
    """(2, d)."""

    def __call__(self, points: Floats) -> Floats:
        return ndtri(((points - self.box[0]) / np.ptp(self.box, axis=0)).clip(0, 1)).clip(
            -LARGEST, LARGEST
        )

    def inverse(self, u: Floats) -> Floats:
        return self.box[0] + np.ptp(self.box, axis=0) * ndtr(u)

    def stretch(self, u: Floats) -> Floats:
        """dx/du, for each coordinate."""
        return np.ptp(self.box, axis=0) * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)

    def log_jacobian(self, u: Floats) -> Floats:
        """Less a constant: (..., d) -> (...)."""
        return -np.sum(u**2, axis=-1) / 2
