"""Whether a set of samples leans on a region that the training points do not cover."""

from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.surrogates.emulator import Emulator

_MOST_POINTS = 2048
# In σ. About as much of a normal tail lies this near a cut as beyond it.
_NEAR_A_WALL = 0.25
_TOLERATED_SHARE = 0.005
_TOLERATED_ERROR = 0.25


@dataclass(frozen=True)
class Coverage:
    unlearned: float
    """Share of the samples outside the learned region."""
    cut: dict[str, float]
    """By parameter, the share that presses on a wall of the region where the prior goes on."""
    error: float
    """Mean expected error of the log-density."""

    def warnings(self) -> list[str]:
        found = []
        if self.unlearned > _TOLERATED_SHARE:
            found.append(
                f"{self.unlearned:.1%} of the samples lie where the training points do not reach. "
                "`client-ray refine --tails` learns further out."
            )
        if names := [name for name, share in self.cut.items() if share > _TOLERATED_SHARE]:
            found.append(
                f"The samples of {', '.join(names)} are cut off at the end of the region that "
                "the run covered, though the prior goes on. Only a run that reaches further helps."
            )
        if self.error > _TOLERATED_ERROR:
            found.append(
                f"The surrogate's error on these samples is about {2 * self.error:.2g} in χ². "
                "`client-ray refine` lowers it."
            )
        return found


def measure_coverage(emulator: Emulator, points: Floats, temperature: float = 1.0) -> Coverage:
    """Of equally weighted `points` (n, d), drawn under the prior of `emulator.space`."""
    some = points[np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)]
    shares = emulator.near_walls(points, _NEAR_A_WALL * points.std(axis=0)).mean(axis=0)
    return Coverage(
        unlearned=float(1 - emulator.learned(some).mean()),
        cut=dict(zip(emulator.parameters, shares.tolist(), strict=True)),
        error=float(emulator.error(some).mean() / temperature),
    )
