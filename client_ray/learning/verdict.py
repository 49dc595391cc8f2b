"""The conditions of convergence. Their thresholds follow from the setting `accuracy`."""

import math

from client_ray.learning.checking import NOISE_MARGIN
from client_ray.learning.fast import FEW_FAST
from client_ray.learning.survey import Survey
from client_ray.runs.records import Check, Criterion
from client_ray.sampling.metrics import r_minus_1
from client_ray.sampling.sampler import Chain
from client_ray.settings import Settings

_UNTESTED = "The surrogate has not been shown to match the true likelihood."
_MOST_LATITUDE = 3.0
# Where there is latitude, the ensemble sees about this share of the error, and a check is dear.
_SEEN_SHARE = 0.75


def chi2_tolerance(settings: Settings) -> float:
    """The rms error in χ² that moves no mean by more than 0.7 × accuracy."""
    return 1.4 * settings.accuracy


def tail_tolerance(settings: Settings) -> float:
    return 16 * settings.accuracy


def latitude(fast_parameters: int) -> float:
    """How many times `chi2_tolerance` the error may be, if it is shown not to move the intervals.

    With many fast parameters the error is a sum of many small terms, of which few bear on any one
    interval, and a check has rows enough to measure that.
    """
    return min(max(fast_parameters / FEW_FAST, 1.0), _MOST_LATITUDE)


def _criterion(name: str, value: float | None, limit: float, advice: str) -> Criterion:
    value = value if value is not None and math.isfinite(value) else None
    passed = value is not None and value <= limit
    return Criterion(name=name, value=value, limit=limit, passed=passed, advice=advice)


def settled(
    survey: Survey, r_minus_1: float | None, edge_motion: float, settings: Settings
) -> list[Criterion]:
    """What can be judged without the truth."""
    wider = "Raise `box_sigmas`, or set region=moving."
    return [
        _criterion(
            "R−1 between iterations",
            r_minus_1,
            settings.r_minus_1,
            "The posterior has not been seen to settle from one iteration to the next.",
        ),
        _criterion(
            "posterior at the region's walls",
            survey.pressing,
            settings.accuracy / 25,
            "The posterior reaches past the region that was explored. "
            + (wider if settings.region == "fixed" else "Resume, or bound an open parameter."),
        ),
        _criterion(
            "movement of the failure edge",
            edge_motion,
            settings.accuracy / 6,
            "It is not yet clear where the likelihood stops working.",
        ),
    ]


def confident(expected_error: float, settings: Settings, latitude: float) -> Criterion:
    return _criterion(
        "expected error in χ²",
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
            "rms error in χ² at fresh draws",
            check.chi2_rms if check else None,
            allowed,
            _UNTESTED,
        ),
        _criterion(
            "95% error in χ² at fresh draws",
            check.chi2_q95 if check else None,
            2.2 * allowed,
            "The surrogate is off in part of the posterior." if check else _UNTESTED,
        ),
        _criterion(
            "error in χ² in the tails",
            tail_error,
            latitude * tail_tolerance(settings) + 4 * noise,
            "The surrogate may be off in the tails, or miss a mode." if check else _UNTESTED,
        ),
    ]
    if latitude == 1:
        return criteria
    shift = _criterion(
        "shift of the intervals at fresh draws",
        check.interval_shift if check else None,
        chi2_tolerance(settings) / 2,
        "The surrogate's error could move an interval." if check else _UNTESTED,
    )
    return [*criteria, shift]


def failures_explained(clustered: bool) -> Criterion:
    return _criterion(
        "clusters of unexplained failures",
        float(clustered),
        0,
        "The likelihood fails in part of the posterior whose edge was not learned. "
        "Resume with a higher limit, or exclude that part with a prior.",
    )


def healthy(chain: Chain, survey: Survey, wanted: int, settings: Settings) -> list[Criterion]:
    """The final chain. Walkers that do not cross between modes give few effective samples."""
    advice = (
        "Separate modes or a very thin shape slow the walkers; a change of parameters may help."
    )
    return [
        _criterion(
            "effective samples wanted / reached",
            wanted / float(chain.effective_samples.min()),
            1,
            f"The chain mixes too slowly. {advice}",
        ),
        _criterion(
            "R−1 between the chain's halves",
            chain.r_minus_1,
            max(0.01, 8 * chain.points.shape[1] / wanted),
            f"The chain, or the weights of its modes, had not settled. {advice}",
        ),
        _criterion(
            "R−1 between the chain and the checked draws",
            r_minus_1(chain.points, survey.draws),
            2 * settings.r_minus_1 + 2 * chain.points.shape[1] / wanted,
            f"Two chains of one surrogate differ, so one of them missed a mode. {advice}",
        ),
        _criterion("stuck walkers", chain.stuck, 0.002, f"Some walkers never moved. {advice}"),
    ]
