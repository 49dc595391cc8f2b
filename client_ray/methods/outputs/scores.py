"""The few linear combinations of the outputs on which the likelihood depends.

They span its active subspace (Constantine et al. 2014): the leading singular vectors of χ²'s
gradients, at draws of the posterior. Each score is in units of χ², where its slope is about 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats
from client_ray.runs.mixer import Mixer

# In σ of a principal component. A shorter step would magnify the stairs of a tabulated likelihood.
_STEP = 0.25
# Relative changes of an output below this may be the theory code's rounding.
_PRECISION = 1e-5
# A gradient this many times the usual one is that of a penalty.
_WALL = 300


def score_count(slow: int) -> int:
    return min(slow + 9, 3 * slow + 1)


@dataclass(frozen=True)
class Projection:
    """scores = (numbers − `origin`) @ `matrix`, for the numbers of a Mixer with that `signature`.

    The slow parameters count among those numbers, as a likelihood may read them too.
    """

    origin: Floats
    matrix: Floats
    signature: int
    calls: int
    """How many there were when it was fitted."""

    def __call__(self, mixer: Mixer, slow: Floats) -> Floats:
        """Of each call, whose `slow` parameters are (n, s): (n, k)."""
        return (_numbers(mixer, slow) - self.origin) @ self.matrix

    @classmethod
    def fit(
        cls,
        mixer: Mixer,
        slow: Floats,
        cloud: Floats,
        chi2: Callable[[Floats], Floats],
        least: float,
    ) -> Self:
        """Scores that move χ² by less than `least` are zero.

        `cloud` (m, n) holds weights of the calls, first those of posterior draws. `chi2` takes
        changed weights of the first few, (a, c, n), and gives (a, c), with NaN where it fails.
        """
        count, (white, origin, scale) = score_count(slow.shape[1]), standardised(mixer, slow)
        root = np.linalg.qr(cloud - cloud.mean(axis=0), "r") / np.sqrt(len(cloud))
        variances, axes = np.linalg.eigh(root @ (white @ white.T) @ root.T)
        kept = np.flatnonzero(variances > 1e-12 * variances[-1])[::-1][: 2 * count]
        # The change of weights that moves each principal component by 1σ.
        directions = axes[:, kept].T @ root

        steps = _STEP * np.concatenate([directions, -directions])
        ahead, behind = np.split(chi2(cloud[: 2 * count, None] + steps), 2, axis=1)
        slopes = (ahead - behind) / (2 * _STEP)
        known = np.isfinite(slopes)
        steepest = np.where(known, np.abs(slopes), 0).max(axis=1)
        if steepest.any():
            known[steepest > _WALL * np.quantile(steepest[steepest > 0], 0.25)] = False
        slopes = np.where(known, slopes, 0) / np.sqrt(max(known.any(axis=1).sum(), 1))
        _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
        active = min(count, max(int(np.sum(sizes > least)), 1))
        combinations = np.zeros((len(kept), count))
        combinations[:, :active] = axes[:active].T * sizes[:active]
        matrix = white.T @ ((directions.T / variances[kept]) @ combinations) / scale[:, None]
        return cls(origin, matrix, mixer.signature, len(slow))


def standardised(mixer: Mixer, slow: Floats) -> tuple[Floats, Floats, Floats]:
    """The calls' numbers, (n, m), with every array counting alike; their origin and their scale."""
    numbers, sizes = _numbers(mixer, slow), [*mixer.sizes, slow.shape[1]]
    origin, logarithmic = numbers.mean(axis=0), np.append(mixer.logarithmic, [False] * sizes[-1])
    scale = np.hypot(numbers.std(axis=0), _PRECISION * np.where(logarithmic, 1, origin))
    scale = np.where(np.ptp(numbers, axis=0) > 0, scale * np.sqrt(np.repeat(sizes, sizes)), np.inf)
    return (numbers - origin) / scale, origin, scale


def _numbers(mixer: Mixer, slow: Floats) -> Floats:
    return np.hstack([mixer.mean + mixer.deviations, slow])
