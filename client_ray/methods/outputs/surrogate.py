"""From the model and the replays to a surrogate: the network's rows, and what is added to it."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods.outputs.limits import Limits
from client_ray.methods.outputs.model import Model
from client_ray.network.derived_columns import regress_derived, with_derived
from client_ray.network.edge import Edge, learn_edge
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit, OutputModel
from client_ray.network.frame import fit_frame
from client_ray.network.loss import loss_floor
from client_ray.network.noise import Noise
from client_ray.network.region import region
from client_ray.network.rows import Rows, distances, periods
from client_ray.runs.budget import failure_kinds
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings

# Rows this many floors of the loss from the peak are far, and only so many of those are kept.
_FAR_FLOORS, _FAR_ROWS = 4, 600
_DERIVED_ROWS, _EDGE_ROWS = 1000, 3000


def training_rows(
    model: Model,
    replays: EvaluationTable,
    scores: Floats,
    box: Floats,
    most: int,
    settings: Settings,
) -> Rows:
    """`scores` (n, k) may be followed by as many of the last network's.

    The region follows the calls' `box` in the slow parameters, and the near rows in the fast ones.
    """
    space, distance = model.space, distances(model.space, replays)
    is_far = distance > _FAR_FLOORS * loss_floor(space.dimension, settings.kappa)
    # The latest far rows mark the network's latest false peaks.
    far, near = np.flatnonzero(is_far), np.flatnonzero(~is_far)[-most:]
    kept = np.union1d(near, far[-max(_FAR_ROWS, _FAR_ROWS * 4 - len(near)) :])
    table, count = replays[kept], model.scores.shape[1]
    parts = np.split(scores[kept], range(count, scores.shape[1], count), axis=1)
    inputs, *earlier = (np.hstack([part, table.points[:, space.fast]]) for part in parts)
    # Rows at false peaks would widen the region, and so make room for more of those.
    best = np.argsort(distance)[: max(int(np.sum(~is_far)), int(replays.ok.sum()) // 4)]
    box = np.where(space.fast, region(space, replays.points[best], settings), box)
    period = np.append(np.zeros(count), periods(space)[space.fast])
    return Rows.of(space, table, inputs, period, box, next(iter(earlier), None), count)


def assemble(
    fit: Fit,
    model: Model,
    limits: Limits,
    true: EvaluationTable,
    replays: EvaluationTable,
    rng: np.random.Generator,
) -> Emulator:
    """The network `fit`, with the process before it, its edges and its derived parameters."""
    space, process, (columns, scalars) = model.space, model.process, model.derived_outputs
    stored = OutputModel(
        slow=np.flatnonzero(~space.fast),
        fast=np.flatnonzero(space.fast),
        scores=process.columns(model.scores),
        errors=model.errors,
        derived=process.columns(model.transformed[:, scalars], model.signs[scalars]),
        columns=columns,
        limits=limits.columns,
        **process.stored(),
    )
    fit = replace(fit, model=stored, noise=Noise(fit.noise.row, model.noise))
    surrogate = Emulator(space, replace(fit, edge=_edge(fit, limits, true, replays, rng)))
    others = ~np.isin(np.arange(len(space.learned)), columns)
    models = regress_derived(surrogate, replays[-_DERIVED_ROWS:], others, true)
    return with_derived(surrogate, models)


def _edge(
    fit: Fit,
    limits: Limits,
    true: EvaluationTable,
    replays: EvaluationTable,
    rng: np.random.Generator,
) -> Edge | None:
    """Of the failures that no limit explains.

    Only a true call rules a point out. Replays that fail as one has show the shape of the edge.
    """
    space = limits.model.space
    true = true[true.ok | ~limits.explain(true.points)]
    if true.ok.all():
        return None
    confirmed = np.isin(failure_kinds(replays), failure_kinds(true[~true.ok])) & ~replays.ok
    confirmed &= ~limits.explain(replays.points)
    frame = fit_frame(fit.anchors, np.ones(len(fit.anchors)), periods(space), decorrelate=True)
    edge = learn_edge(true, frame, space.fast, rng)
    if not confirmed.any():
        return edge
    # A replay succeeds also where the theory code would have failed.
    works = replays.ok & (edge.logit(replays.points) <= 0 if edge else True)
    return learn_edge(true.joined(replays[confirmed | works][-_EDGE_ROWS:]), frame, space.fast, rng)
