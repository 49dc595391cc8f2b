"""Ridge regression, with the leave-one-out errors that choose its penalty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats

# For each unit of weight. The smallest lets an exact polynomial come out to rounding error.
_PENALTIES = 10.0 ** np.arange(-13, 0)


@dataclass(frozen=True)
class Ridge:
    """One penalty on one design, whose singular value decomposition is kept."""

    left: Floats
    singular: Floats
    right: Floats
    kept: Floats
    """The share of each singular direction that the penalty leaves."""
    leverage: Floats

    def residuals(self, targets: Floats) -> Floats:
        """(n,) or (n, k) -> the same shape."""
        return targets - self.left @ (self.kept * (targets.T @ self.left)).T

    def coefficients(self, target: Floats) -> Floats:
        """(n,) -> (p,)."""
        return (self.kept / np.maximum(self.singular, 1e-300) * (target @ self.left)) @ self.right


def ridges(design: Floats, total_weight: float) -> list[Ridge]:
    """`design` (n, p), already multiplied by the roots of the weights, under each penalty."""
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    kept = singular**2 / (singular**2 + total_weight * _PENALTIES[:, None])
    return [
        Ridge(left, singular, right, *pair) for pair in zip(kept, kept @ left.T**2, strict=True)
    ]


def left_out_error(residuals: Floats, leverage: Floats) -> Floats:
    """The mean absolute error of each column of `residuals` (n, k), had each row been left out."""
    return np.mean(np.abs(residuals.T) / np.maximum(1 - leverage, 1e-12), axis=-1)


def best_ridges(
    choices: Sequence[Ridge], targets: Floats, units: Floats | float = 1.0
) -> tuple[list[Ridge], Floats]:
    """The best choice for each column of `targets` (n, k), and its error in `units` (n, k)."""
    errors = np.array([left_out_error(r.residuals(targets) * units, r.leverage) for r in choices])
    return [choices[index] for index in errors.argmin(axis=0)], errors.min(axis=0)
