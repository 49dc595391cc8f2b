"""How the likelihood responds to the outputs: g·y, with g = ∂χ²/∂y, by central differences.

No step suits every likelihood. A narrow one magnifies the stairs of a tabulated likelihood, like
Planck's low-ℓ EE. A wide one is exact only for a quadratic χ², and for DES's it is far from linear
in y, which makes it harder to interpolate than the outputs are.
"""

from collections.abc import Iterator

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.truth.evaluators import Evaluators
from client_ray.truth.mixer import Mixer

# Shares of the way to another call's outputs.
_NARROW, _WIDE = 0.01, 0.25


def responses(
    points: Floats, vantages: Integers, mixer: Mixer, evaluators: Evaluators
) -> Iterator[Floats]:
    """By a narrow and then a wide step from each vantage call towards every call.

    Each is of shape (calls, vantages), less the vantages at which the likelihood fails.
    """
    own, count = np.eye(len(points)), len(points)
    starts, ends = np.repeat(vantages, count), np.tile(np.arange(count), len(vantages))

    def chi2(share: float) -> Floats:
        weights = own[starts] + share * (own[ends] - own[starts])
        replays = evaluators.replay(points[starts], weights, mixer)
        values = np.array([-2 * replay.log_likelihood for replay in replays])
        return np.where(np.isfinite(values), values, np.nan).reshape(-1, count).T

    forth = chi2(_NARROW)
    # Away from a call, the outputs may be such as the likelihood refuses.
    forward = (forth - forth[vantages, np.arange(len(vantages))]) / _NARROW
    narrow = _filled((forth - chi2(-_NARROW)) / (2 * _NARROW), forward)
    yield _centred(narrow)
    yield _centred(_filled((chi2(_WIDE) - chi2(-_WIDE)) / (2 * _WIDE), narrow))


def _filled(slopes: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(slopes), others, slopes)


def _centred(slopes: Floats) -> Floats:
    slopes = slopes[:, np.isfinite(slopes).all(axis=0)]
    return slopes - slopes.mean(axis=0)
