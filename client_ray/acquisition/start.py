"""All that comes before the first fit. Calls have fixed numbers, so a resume repeats none."""

from collections.abc import Callable
from functools import partial

import numpy as np

from client_ray.acquisition.design import latin_hypercube, reference_draws
from client_ray.acquisition.fast_rows import fast_evaluations
from client_ray.acquisition.peak_search import find_peak, is_poor, trial_size
from client_ray.arrays import Floats, distinct_rows
from client_ray.errors import InputError
from client_ray.outputs.proof import PROOF_CALLS
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.surrogates.quadratic import quadratic_coefficients
from client_ray.truth.budget import Batch, Truth, commonest_failure
from client_ray.truth.lookup import log_posteriors, searched_log_posterior

# Errors point to a broken set-up, whereas a likelihood may well be zero over much of its prior.
_MOST_ERRORS, _MOST_PROBES = 6, 40
_TIMED_FAST_ROWS = 3
_FEWEST_POINTS, _SPARE_POINTS = 32, 6
# At most this share of a tight limit goes on the first points.
_SHARE_OF_LIMIT = 0.8
_ROUNDS = 3


def probe(truth: Truth, settings: Settings) -> None:
    """Evaluate the centre and, if that fails, more draws; raise InputError if none works."""
    space, rng = truth.space, np.random.default_rng([settings.seed, 0])
    points = np.vstack([space.centre, reference_draws(space, _MOST_PROBES, rng, scouts=False)])
    points = points[np.isfinite(space.log_prior(points))][:_MOST_PROBES]
    timed = min(fast_evaluations(space.fast, truth.results([]), settings), _TIMED_FAST_ROWS)
    for call, rows in enumerate(_with_fast_rows(space, points, timed, rng)):
        truth.submit([("start", rows)], iteration=0, first_call=call)
        truth.wait()
        tried = truth.results(range(call + 1))
        if tried.ok.any():
            return _second_probe(truth, settings)
        if np.sum(tried.status != "undefined") >= _MOST_ERRORS or truth.limit:
            break
    raise InputError(
        f"The likelihood failed at the reference point and at {len(tried) - 1} draws around it, "
        f"most often with: {commonest_failure(tried)[1]}"
    )


def around_reference(
    truth: Truth, settings: Settings, draws: Callable[..., Floats] = reference_draws
) -> None:
    """Or around the peak, if the first few points show that the reference is no guide to it."""
    space, trial = truth.space, trial_size(truth.space.dimension)
    if not first_points(truth, settings, partial(draws, space), _ROUNDS, trial):
        points, values = log_posteriors(truth, before_call=_MOST_PROBES + trial)
        found = find_peak(space, partial(searched_log_posterior, truth), points[values.argmax()])
        draw = partial(draws, found, scouts=False)
        first_points(truth, settings, draw, _ROUNDS, first_call=truth.next_call)


def _second_probe(truth: Truth, settings: Settings) -> None:
    """Have a second call that worked, if the first has outputs whose playback is to be proved."""
    if settings.learn == "likelihood" or not truth.folder.evaluations.outputs.calls():
        return
    rng = np.random.default_rng([settings.seed, 0, _ROUNDS + 1])
    for spare, point in enumerate(_slow_draws(truth.space, _MOST_ERRORS, rng), 1):
        table = truth.results(range(_MOST_PROBES))
        if table[table.leads].ok.sum() >= PROOF_CALLS:
            return
        truth.submit([("start", point[None])], iteration=0, first_call=_MOST_PROBES - spare)
        truth.wait()


def for_outputs(truth: Truth, settings: Settings) -> None:
    """Enough calls to show roughly where the posterior is, or as many as can run at once."""
    slow = int(np.sum(~truth.space.fast))
    wanted = max(
        2 * slow + _SPARE_POINTS, min(truth.evaluators.size, 2 * quadratic_coefficients(slow))
    )
    few = {"initial_points": settings.initial_points or wanted, "fast_evaluations": 0}
    around_reference(truth, settings.model_copy(update=few), _slow_draws)


def _slow_draws(space: Space, count: int, rng: np.random.Generator, scouts: bool = True) -> Floats:
    """With the fast parameters at their reference, as the outputs do not depend on them."""
    points = reference_draws(space, count, rng, scouts)
    held = np.where(space.fast, space.centre, points)
    return np.where(np.isfinite(space.log_prior(held))[:, None], held, points)


def in_fixed_box(truth: Truth, settings: Settings) -> None:
    first_points(truth, settings, partial(latin_hypercube, truth.space, settings.box_sigmas), 1)


def first_points(
    truth: Truth,
    settings: Settings,
    draw: Callable[[int, np.random.Generator], Floats],
    rounds: int,
    trial: int = 0,
    first_call: int = _MOST_PROBES,
) -> bool:
    """Queue the initial design, and `draw` it again while too much of it fails.

    False if it was given up, because its first `trial` calls show a poor start.
    """
    space = truth.space
    fast = fast_evaluations(space.fast, truth.results(range(_MOST_PROBES)), settings)
    table = truth.table()
    wanted = settings.initial_points or _design_size(space, fast)
    most = min(settings.max_calls, settings.max_evaluations // (1 + fast))
    wanted = min(wanted, max(int(_SHARE_OF_LIMIT * most), 1))
    count = wanted - _usable_calls(space, table[table.purpose == "reused"])
    for round_ in range(rounds):
        if count <= 0:
            break
        rng = np.random.default_rng([settings.seed, 0, round_ + 1])
        points = draw(count, rng)
        batch: Batch = [("start", rows) for rows in _with_fast_rows(space, points, fast, rng)]
        # Whole rounds of the pool, so that none of it waits for the trial.
        early = trial + -trial % max(truth.evaluators.size, 1) if round_ == 0 else 0
        if early:
            truth.submit(batch[:early], iteration=0, first_call=first_call)
            truth.wait()
            if is_poor(log_posteriors(truth, before_call=first_call + trial)[1]):
                return False
        truth.submit(batch[early:], iteration=0, first_call=first_call + len(batch[:early]))
        # The last calls need not hold up training, unless they are all there is.
        truth.wait(leaving=min(truth.evaluators.size - 1, count // 8))
        table, first_call = truth.table(), first_call + count
        if _usable_calls(space, table) >= wanted / 2:
            break
    return True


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
