"""The calls that come before the first fit."""

from collections.abc import Callable
from functools import partial

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.errors import InputError
from client_ray.methods.design import latin_hypercube, reference_draws
from client_ray.methods.fast_rows import fast_evaluations
from client_ray.methods.peak_search import is_poor, trial_size
from client_ray.methods.search_plan import search_for_peak
from client_ray.runs.approach import last_search
from client_ray.runs.budget import Batch, Plan, Truth, commonest_failure
from client_ray.runs.penalties import PENALTY
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.space.parameters import Space

Draw = Callable[..., Floats]
"""Points of a design, from a Space, their count and a Generator."""

PROOF_CALLS = 2
"""With one, a likelihood that reads the theory code's own memory would pass for playing back."""
# Errors point to a broken set-up, whereas a likelihood may well be zero over much of its prior.
_MOST_ERRORS, _MOST_PROBES = 6, 40
_TIMED_FAST_ROWS = 3
_ROUNDS = 3
# In log-likelihood. The first design of a real input comes closer to its peak.
_FAR_ABOVE = 1000.0


def probe(truth: Truth, settings: Settings) -> Plan[None]:
    """Evaluate the centre and, if that fails, more draws; raise InputError if none works."""
    space, rng = truth.space, np.random.default_rng([settings.seed, 0])
    points = np.vstack([space.centre, reference_draws(space, _MOST_PROBES, rng, scouts=False)])
    points = points[np.isfinite(space.log_prior(points))][:_MOST_PROBES]
    tried = truth.results([])
    timed = min(fast_evaluations(space.fast, tried, settings), _TIMED_FAST_ROWS)
    for rows in _with_fast_rows(space, points, timed, rng):
        made = yield Batch([("start", rows)])
        tried = tried.joined(made[made.purpose != "reused"])
        # A penalty is an answer too.
        works = (tried.ok | (tried.reason == PENALTY)).any()
        if works or np.sum(tried.status != "undefined") >= _MOST_ERRORS or truth.limit:
            break
    if not works:
        raise InputError(
            f"The likelihood failed at the reference point and at {len(tried) - 1} draws around "
            f"it, most often with: {commonest_failure(tried)[1]}"
        )
    if settings.learn != "likelihood" and truth.folder.evaluations.outputs.calls():
        rng = np.random.default_rng([settings.seed, 0, _ROUNDS + 1])
        for point in slow_draws(space, _MOST_ERRORS, rng):
            made = yield Batch.of("start", point[None])
            if (made.ok & (made.purpose != "reused")).any():
                break


def design(truth: Truth, settings: Settings, wanted: int, fast: int, draw: Draw) -> Plan[None]:
    """`wanted` calls, each with `fast` further rows: in the paper's box, or around the reference.

    If the first few show that the reference is no guide to the peak, that is found first.
    """
    space = truth.space
    spend = partial(_rounds, truth, settings, wanted, fast)
    if settings.region == "fixed":
        yield from spend(partial(latin_hypercube, space, settings.box_sigmas), rounds=1)
    elif trial := (yield from spend(partial(draw, space), trial=trial_size(space.dimension))):
        yield from design_at_peak(truth, settings, wanted, fast, draw, trial)


def design_at_peak(
    truth: Truth, settings: Settings, wanted: int, fast: int, draw: Draw, known: EvaluationTable
) -> Plan[None]:
    """Search for the peak from the best of the `known` rows, and draw the design about it."""
    start = known.points[np.argmax(_log_posteriors(truth.space, known))]
    found = yield from search_for_peak(truth, start)
    yield from _rounds(truth, settings, wanted, fast, partial(draw, found, scouts=False))


def is_astray(table: EvaluationTable, peak: float) -> bool:
    """Whether two batches have not come halfway to a log-likelihood `peak` that lies far above.

    A narrow reference looks good however far off it is. From there a model extrapolates in vain.
    """
    good, turns = table[table.ok], np.unique(table.iteration[table.purpose == "learn"])
    turns = turns[turns > last_search(table)]
    if len(turns) < 2:
        return False
    before = good.log_likelihood[good.iteration < turns[-2]].max(initial=-np.inf)
    return bool(peak - good.log_likelihood.max() > max(_FAR_ABOVE, (peak - before) / 2))


def slow_draws(space: Space, count: int, rng: np.random.Generator, scouts: bool = True) -> Floats:
    """With the fast parameters at their reference, as the outputs do not depend on them."""
    points = reference_draws(space, count, rng, scouts)
    held = np.where(space.fast, space.centre, points)
    return np.where(np.isfinite(space.log_prior(held))[:, None], held, points)


def _rounds(
    truth: Truth,
    settings: Settings,
    wanted: int,
    fast: int,
    draw: Callable[[int, np.random.Generator], Floats],
    rounds: int = _ROUNDS,
    trial: int = 0,
) -> Plan[EvaluationTable | None]:
    """Draw again while too much fails. Returns the first `trial` calls if their start is poor."""
    space, table, pool = truth.space, truth.table(), max(truth.evaluators.size, 1)
    # A tight limit leaves a fifth for later.
    most = min(settings.max_calls, settings.max_evaluations // (1 + fast))
    wanted = min(settings.initial_points or wanted, max(int(0.8 * most), 1))
    count = wanted - _usable_calls(space, table[table.purpose == "reused"])
    for round_ in range(rounds if count > 0 else 0):
        rng = np.random.default_rng([settings.seed, 0, round_ + 1])
        calls = [("start", rows) for rows in _with_fast_rows(space, draw(count, rng), fast, rng)]
        if trial and round_ == 0:
            # Whole waves of the pool, so that none of it waits for the trial.
            first = yield Batch(calls[: trial + -trial % pool])  # type: ignore[arg-type]
            table = truth.folder.evaluations.table()
            first = table[table.call <= np.unique(first.call)[:trial].max(initial=0)]
            if is_poor(_log_posteriors(space, first)):
                return first
        # The last calls need not hold up training, unless they are all there is.
        yield Batch(calls, unfinished=min(pool - 1, count // 8))  # type: ignore[arg-type]
        if _usable_calls(space, truth.table()) >= wanted / 2:
            break
    return None


def _log_posteriors(space: Space, table: EvaluationTable) -> Floats:
    return np.where(table.ok, table.log_likelihood + space.prior_terms(table.points), -np.inf)


def _usable_calls(space: Space, table: EvaluationTable) -> int:
    points = table.points[table.ok & table.first]
    return int(np.isfinite(space.log_prior(points)).sum()) if len(points) else 0


def _with_fast_rows(
    space: Space, points: Floats, count: int, rng: np.random.Generator
) -> list[Floats]:
    calls = np.repeat(points[:, None], 1 + count, axis=1)
    if count == 0:
        return list(calls)
    draws = reference_draws(space, len(points) * count, rng, scouts=False)
    calls[:, 1:, space.fast] = draws[:, space.fast].reshape(len(points), count, -1)
    return [distinct_rows(rows[np.isfinite(space.log_prior(rows))]) for rows in calls]
