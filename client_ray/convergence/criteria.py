"""The conditions of convergence. Their thresholds follow from the setting `accuracy`."""

import math

from client_ray.arrays import Floats
from client_ray.convergence.comparison import NOISE_MARGIN
from client_ray.inputs.space import Space
from client_ray.runs.records import CRITERIA, Check, Criterion
from client_ray.sampling.metrics import r_minus_1
from client_ray.sampling.sampler import Chain
from client_ray.settings import Settings

_UNTESTED = "The surrogate has not been shown to match the true likelihood."
# In σ. A draw presses on a wall of the region when it is this near.
NEAR_WALL = 0.5
_FEW_FAST, _MOST_LATITUDE = 12, 3.0
# Where there is latitude, the ensemble sees about this share of the error, and a check is dear.
_SEEN_SHARE = 0.75


def chi2_tolerance(settings: Settings) -> float:
    """The rms error in χ² that moves no mean by more than 0.7 × accuracy."""
    return 1.4 * settings.accuracy


def tail_tolerance(settings: Settings) -> float:
    return 16 * settings.accuracy


def latitude(fast_rows: int, space: Space) -> float:
    """How many times `chi2_tolerance` the error may be, if it is shown not to move the intervals.

    With many fast parameters the error is a sum of many small terms, of which few bear on any one
    interval, and a check has rows enough to measure that.
    """
    return min(max(min(int(space.fast.sum()), fast_rows) / _FEW_FAST, 1.0), _MOST_LATITUDE)


def _criterion(id: str, value: float | None, limit: float, advice: str) -> Criterion:
    value = value if value is not None and math.isfinite(value) else None
    passed = value is not None and value <= limit
    return Criterion(
        id=id, name=CRITERIA[id], value=value, limit=limit, passed=passed, advice=advice
    )


def settled(r_minus_1: float | None, edge_motion: float, settings: Settings) -> list[Criterion]:
    moving = "The posterior has not been seen to settle from one iteration to the next."
    unclear = "It is not yet clear where the likelihood stops working."
    return [
        _criterion("stability", r_minus_1, settings.r_minus_1, moving),
        _criterion("edge_motion", edge_motion, settings.accuracy / 6, unclear),
    ]


def contained(share: float, remedy: str, settings: Settings) -> Criterion:
    advice = f"The posterior reaches past the region that was explored. {remedy}"
    return _criterion("walls", share, settings.accuracy / 25, advice)


def no_other_mode(missed: float | None, settings: Settings, latitude: float) -> Criterion:
    advice = _UNTESTED if missed is None else "The surrogate misses probability far from its peak."
    return _criterion("other_modes", missed, latitude * tail_tolerance(settings), advice)


def confident(expected_error: float, settings: Settings, latitude: float) -> Criterion:
    return _criterion(
        "expected_error",
        expected_error,
        max(_SEEN_SHARE * latitude, 1.0) * chi2_tolerance(settings),
        "Networks that fit the points equally well still disagree on the posterior.",
    )


def accurate(
    check: Check | None, tail_error: float | None, settings: Settings, latitude: float = 1.0
) -> list[Criterion]:
    """The surrogate against fresh true evaluations; None if the limit left none for it."""
    noise = check.chi2_noise if check else 0.0
    allowed = math.hypot(latitude * chi2_tolerance(settings), NOISE_MARGIN * noise)
    criteria = [
        _criterion(
            "chi2_rms",
            check.chi2_rms if check else None,
            allowed,
            _UNTESTED,
        ),
        _criterion(
            "chi2_q95",
            check.chi2_q95 if check else None,
            2.2 * allowed,
            "The surrogate is off in part of the posterior." if check else _UNTESTED,
        ),
        _criterion(
            "tails",
            tail_error,
            latitude * tail_tolerance(settings) + 4 * noise,
            "The surrogate may be off in the tails, or miss a mode." if check else _UNTESTED,
        ),
    ]
    if latitude == 1:
        return criteria
    shift = _criterion(
        "interval_shift",
        check.interval_shift if check else None,
        chi2_tolerance(settings) / 2,
        "The surrogate's error could move an interval." if check else _UNTESTED,
    )
    return [*criteria, shift]


def failures_explained(clustered: bool) -> Criterion:
    return _criterion(
        "unexplained_failures",
        float(clustered),
        0,
        "The likelihood fails in part of the posterior whose edge was not learned. "
        "Resume with a higher limit, or exclude that part with a prior.",
    )


def healthy(chain: Chain, draws: Floats, wanted: int, settings: Settings) -> list[Criterion]:
    """The final chain. Walkers that do not cross between modes give few effective samples."""
    advice = (
        "Separate modes or a very thin shape slow the walkers; a change of parameters may help."
    )
    return [
        _criterion(
            "effective_samples",
            wanted / float(chain.effective_samples.min()),
            1,
            f"The chain mixes too slowly. {advice}",
        ),
        _criterion(
            "chain_halves",
            chain.r_minus_1,
            max(0.01, 8 * chain.points.shape[1] / wanted),
            f"The chain, or the weights of its modes, had not settled. {advice}",
        ),
        _criterion(
            "chain_agreement",
            r_minus_1(chain.points, draws),
            2 * settings.r_minus_1 + 2 * chain.points.shape[1] / wanted,
            f"Two chains of one surrogate differ, so one of them missed a mode. {advice}",
        ),
        _criterion("stuck_walkers", chain.stuck, 0.002, f"Some walkers never moved. {advice}"),
    ]
