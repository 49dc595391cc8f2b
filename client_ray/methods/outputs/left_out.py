"""Draws of earlier checks, which test the process again if it leaves each out in turn."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from client_ray.arrays import Floats
from client_ray.methods.outputs.errors import sensitivity
from client_ray.methods.outputs.model import Model
from client_ray.methods.scouts import Ellipsoid
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.verdict.criteria import EXPECTED_RMS
from client_ray.verdict.evidence import Evidence

_DRAWS, _INSIDE = 4000, 0.995


def left_out_draws(
    evidence: Evidence,
    model: Model,
    purposes: dict[int, str],
    evaluators: Evaluators,
    settings: Settings,
) -> EvaluationTable:
    """Rows at which the surrogate is as far off as it would be without that call.

    They are those of the calls with `purposes` that could be draws of this posterior. A call that
    no other could stand in for is passed over, by its expected error and never by its real one.
    """
    rows = np.flatnonzero(np.isin(model.calls.call, list(purposes)))
    if len(rows) == 0:
        return model.calls[rows]
    surrogate = evidence.surrogate
    points = _as_draws(model.calls.points[rows], evidence.draws.points[:_DRAWS], model)
    variances = model.process.left_out(model.scores)[1][rows] - model.process.noise
    expected = np.sqrt(variances.clip(0)) * np.linalg.norm(sensitivity(surrogate, points), axis=1)
    kept = surrogate.log_density(points) >= evidence.level(_INSIDE)
    kept &= expected <= EXPECTED_RMS * settings.accuracy
    rows, points = rows[kept], points[kept]
    true = model.replay(points, evaluators, np.eye(len(model.calls))[rows])
    without = model.replay(points, evaluators, model.process.left_out_weights(rows))
    within, calls = model.replay(points, evaluators), model.calls.call[rows]
    return replace(
        true,
        log_likelihood=true.log_likelihood + within.log_likelihood - without.log_likelihood,
        derived=true.derived + within.derived - without.derived,
        call=calls,
        purpose=np.array([purposes[call] for call in calls.tolist()], str),
    )[true.ok & without.ok & within.ok]


def _as_draws(points: Floats, draws: Floats, model: Model) -> Floats:
    """With the fast parameters of the nearest draw, moved as they follow the slow ones."""
    fast = model.space.fast
    posterior = Ellipsoid(draws[:, ~fast])
    ours, theirs = posterior.whiten(points[:, ~fast]), posterior.whiten(draws[:, ~fast])
    slopes = np.linalg.lstsq(theirs, draws[:, fast] - draws[:, fast].mean(axis=0))[0]
    nearest, moved = cdist(ours, theirs).argmin(axis=1), points.copy()
    moved[:, fast] = draws[nearest][:, fast] + (ours - theirs[nearest]) @ slopes
    return moved
