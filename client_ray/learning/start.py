"""All that comes before the first fit. Calls have fixed numbers, so a resume repeats none."""

import numpy as np

from client_ray.acquisition.design import latin_hypercube, reference_draws
from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.inputs.space import Space
from client_ray.learning.campaign import Batch, Campaign, commonest_reason
from client_ray.learning.fast import distinct_rows, fast_evaluations
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.surrogates.quadratic import quadratic_coefficients

# Errors point to a broken set-up, whereas a likelihood may well be zero over much of its prior.
_MOST_ERRORS, _MOST_PROBES = 6, 40
_TIMED_FAST_ROWS = 3
_FEWEST_POINTS = 32
# At most this share of a tight limit goes on the first points.
_SHARE_OF_LIMIT = 0.8
_ROUNDS = 3


def probe(space: Space, campaign: Campaign, settings: Settings) -> None:
    """Evaluate the centre and, if that fails, more draws; raise InputError if none works."""
    rng = np.random.default_rng([settings.seed, 0])
    points = np.vstack([space.centre, reference_draws(space, _MOST_PROBES, rng, scouts=False)])
    points = points[np.isfinite(space.log_prior(points))][:_MOST_PROBES]
    timed = min(fast_evaluations(space.fast, campaign.results([]), settings), _TIMED_FAST_ROWS)
    for call, rows in enumerate(_with_fast_rows(space, points, timed, rng)):
        campaign.submit([("start", rows)], iteration=0, first_call=call)
        campaign.wait()
        tried = campaign.results(range(call + 1))
        if tried.ok.any():
            return
        if np.sum(tried.status != "undefined") >= _MOST_ERRORS or campaign.limit:
            break
    raise InputError(
        f"The likelihood failed at the reference point and at {len(tried) - 1} draws around it, "
        f"most often with: {commonest_reason(tried)}"
    )


def first_points(space: Space, campaign: Campaign, settings: Settings) -> None:
    """Queue the initial design, and draw it again while too much of it fails."""
    fast = fast_evaluations(space.fast, campaign.results(range(_MOST_PROBES)), settings)
    table = campaign.table()
    wanted = settings.initial_points or _design_size(space, fast)
    most = min(settings.max_calls, settings.max_evaluations // (1 + fast))
    wanted = min(wanted, max(int(_SHARE_OF_LIMIT * most), 1))
    count = wanted - _usable_calls(space, table[table.purpose == "reused"])
    first_call = _MOST_PROBES
    for round_ in range(_ROUNDS):
        if count <= 0:
            return
        rng = np.random.default_rng([settings.seed, 0, round_ + 1])
        if settings.region == "fixed":
            points = latin_hypercube(space, settings.box_sigmas, count, rng)
        else:
            points = reference_draws(space, count, rng)
        batch: Batch = [("start", rows) for rows in _with_fast_rows(space, points, fast, rng)]
        campaign.submit(batch, iteration=0, first_call=first_call)
        # The last calls need not hold up training, unless they are all there is.
        campaign.wait(leaving=min(campaign.evaluators.size - 1, count // 8))
        table, first_call = campaign.table(), first_call + count
        if _usable_calls(space, table) >= wanted / 2 or settings.region == "fixed":
            return


def _design_size(space: Space, fast: int) -> int:
    """Slow calls that fix a quadratic, in the slow parameters and in all of them."""
    slow_dimension = int(np.sum(~space.fast)) if fast else space.dimension
    coefficients = max(
        quadratic_coefficients(slow_dimension),
        quadratic_coefficients(space.dimension) / (1 + fast),
    )
    return max(int(1.05 * coefficients) + 12, _FEWEST_POINTS)


def _usable_calls(space: Space, table: EvaluationTable) -> int:
    points = table.points[table.ok & table.leads]
    return int(np.isfinite(space.log_prior(points)).sum()) if len(points) else 0


def _with_fast_rows(
    space: Space, leads: Floats, count: int, rng: np.random.Generator
) -> list[Floats]:
    calls = np.repeat(leads[:, None], 1 + count, axis=1)
    if count == 0:
        return list(calls)
    draws = reference_draws(space, len(leads) * count, rng, scouts=False)
    calls[:, 1:, space.fast] = draws[:, space.fast].reshape(len(leads), count, -1)
    return [distinct_rows(rows[np.isfinite(space.log_prior(rows))]) for rows in calls]
