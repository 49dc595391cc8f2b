"""Looks for other modes by replays, and has true calls confirm a find."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods import scouts
from client_ray.methods.climbing import PROGRESS, Climb
from client_ray.methods.modes import coverage, underrated
from client_ray.methods.outputs.model import Model
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.runs.records import ModeSearch
from client_ray.settings import Settings
from client_ray.verdict.criteria import EXPECTED_RMS, typical_error
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

_SCOUTS_A_DIMENSION, _MOST_SCOUTS, _CLIMBERS, _CONFIRMATIONS = 200, 1000, 8, 2


def hints_at_a_mode(evidence: Evidence, verdict: Verdict, accuracy: float) -> bool:
    """Whether the network underrates some replays, though it and the process fit the posterior.

    Rows about those would take many iterations to creep up the slope of another mode.
    """
    assert evidence.replayed
    fits = typical_error(evidence.replayed.draws.errors) < evidence.allowed(EXPECTED_RMS, accuracy)
    hints = underrated(evidence, evidence.replayed.rows, accuracy)
    return fits and "theory" not in verdict.questions and len(hints) > 0


def search_on_model(
    evidence: Evidence, model: Model, truth: Truth, settings: Settings, rng: np.random.Generator
) -> Plan[ModeSearch]:
    space, surrogate, draws = model.space, evidence.surrogate, evidence.draws.points
    posterior, seen = scouts.Ellipsoid(draws), []

    def log_posterior(points: Floats) -> Floats:
        seen.append(rows := model.replay(points, truth.evaluators))
        return np.where(rows.ok, rows.log_likelihood + space.log_prior(points), -np.inf)

    usual = min(_SCOUTS_A_DIMENSION * int(np.sum(~space.fast)), _MOST_SCOUTS)
    count = usual if settings.scouts is None else settings.scouts
    tried = scouts.scout_points(space, posterior, draws[:0], count, rng)
    starts = scouts.start_points(surrogate, scouts.STARTS * (count > 0), rng)
    tried = np.vstack([starts, tried])
    if len(tried := tried[~surrogate.fails(tried)]):
        peak = float(surrogate.log_posterior(surrogate.anchors).max())
        climb = Climb(space, posterior, peak, log_posterior, surrogate.log_posterior, _CLIMBERS)
        climb.follow_hints(tried, log_posterior(tried))
        rows = seen[0].joined(*seen[1:])
        rows = rows[rows.ok & ~surrogate.fails(rows.points)]
        excess = evidence.excess(rows.points, rows.log_likelihood)
        true, fitted = (
            rows.log_likelihood + space.log_prior(rows.points),
            surrogate.log_posterior(rows.points),
        )
        # Climbs also seek out the network's worst corners, which are no finds.
        is_apart = peak - true < PROGRESS * (peak - fitted)
        finds = rows[is_apart & (excess > evidence.excess_limit(settings.accuracy))]
        yield Batch.of("scout", finds.points[np.argsort(-finds.log_likelihood)[:_CONFIRMATIONS]])
    return coverage(surrogate, posterior, tried, truth.table(), count > 0, rng)
