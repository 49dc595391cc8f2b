"""The paper's loss is the squared relative error in χ², with a floor that κ sets."""

import math


def loss_floor(dimension: int, kappa: float) -> float:
    """ε: the Δχ² that encloses `kappa` standard deviations (Wilson–Hilferty)."""
    variance = 2 / (9 * dimension)
    return dimension * (1 - variance + kappa * math.sqrt(variance)) ** 3
