"""Takes over the calls of an earlier run of the same likelihood, or of the same theory code."""

from dataclasses import replace

import numpy as np

from client_ray.errors import InputError
from client_ray.hosts.sameness import theory_differences
from client_ray.hosts.spec import ProblemSpec
from client_ray.runs.approach import without_approach
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.folder import RunFolder
from client_ray.runs.mixer import Mixer
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space


def take_over(earlier: RunFolder, folder: RunFolder, evaluators: Evaluators) -> None:
    """Store its rows and outputs in `folder`, under negative call numbers, which no new one has."""
    table = rows_to_take(earlier, folder.spec, folder.space, evaluators)
    shift, outputs = table.call.max(initial=0) + 1, earlier.evaluations.outputs
    for call in outputs.calls().intersection(table.call.tolist()):
        folder.evaluations.outputs.write(call - shift, outputs.read(call))
    purpose, iteration = np.full(len(table), "reused"), np.zeros_like(table.iteration)
    folder.evaluations.extend(
        replace(table, call=table.call - shift, purpose=purpose, iteration=iteration)
    )


def rows_to_take(
    earlier: RunFolder, spec: ProblemSpec | None, space: Space, evaluators: Evaluators
) -> EvaluationTable:
    """Its rows as the likelihood of `spec` should give them, under their own call numbers."""
    table, old = without_approach(earlier.space, earlier.evaluations.table()), earlier.spec
    if old is None or spec is None or not old.likelihood_differences(spec):
        return _in_columns_of(space, table, earlier)
    if differences := theory_differences(old, earlier.space, spec, space):
        raise InputError(
            f"{earlier.path} cannot be reused, since its likelihood was another, and its theory "
            f"code too: {'; '.join(differences)}"
        )
    return _replayed(space, table, earlier, evaluators)


def _in_columns_of(space: Space, table: EvaluationTable, earlier: RunFolder) -> EvaluationTable:
    if set(earlier.space.names) != set(space.names):
        raise InputError(
            f"{earlier.path} cannot be reused: it sampled {', '.join(earlier.space.names)}, "
            f"and this run samples {', '.join(space.names)}."
        )
    known = dict(zip(earlier.space.learned_names, table.derived.T, strict=True))
    derived = np.full((len(table), len(space.learned_names)), np.nan)
    for column, name in enumerate(space.learned_names):
        derived[:, column] = known.get(name, np.nan)
    points = table.points[:, [earlier.space.names.index(name) for name in space.names]]
    return replace(table, points=points, derived=derived)


def _replayed(
    space: Space, table: EvaluationTable, earlier: RunFolder, evaluators: Evaluators
) -> EvaluationTable:
    """The new likelihood on each call's own outputs, with new fast parameters at their centre."""
    store = earlier.evaluations.outputs
    table = table[table.ok & table.first & np.isin(table.call, list(store.calls()))]
    if len(table) == 0:
        raise InputError(f"{earlier.path} cannot be reused with other data: it holds no outputs.")
    points = np.tile(space.centre, (len(table), 1))
    for name, column in zip(earlier.space.names, table.points.T, strict=True):
        if name in space.names:
            points[:, space.names.index(name)] = column
    mixer = Mixer.of([store.read(call) for call in table.call])
    replays = evaluators.replay(points, np.eye(len(table)), mixer)
    rows = EvaluationTable.of_replays(points, replays, space.learned_names)
    if not rows.ok.any():
        raise InputError(f"The outputs in {earlier.path} do not serve these data: {rows.reason[0]}")
    return replace(rows, call=table.call)[rows.ok]
