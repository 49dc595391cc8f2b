"""Takes over the calls of an earlier run of the same likelihood, or of the same theory code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.sameness import theory_differences
from client_ray.hosts.spec import ProblemSpec
from client_ray.runs.approach import without_approach
from client_ray.runs.evaluators import Evaluators
from client_ray.runs.folder import RunFolder
from client_ray.runs.replayer import Stored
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
    table = with_outputs(earlier, table)
    if len(table) == 0:
        raise InputError(f"{earlier.path} cannot be reused with other data: it holds no outputs.")
    rows = replayed(space, table, earlier, evaluators)
    if not rows.ok.any():
        raise InputError(f"The outputs in {earlier.path} do not serve these data: {rows.reason[0]}")
    # The calls of a larger model are borrowed by the method that can use them.
    return rows[rows.ok & (not fixed_here(space, earlier.space))]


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


def with_outputs(folder: RunFolder, table: EvaluationTable) -> EvaluationTable:
    """One row for each call in `table` whose outputs `folder` holds."""
    recorded = np.isin(table.call, list(folder.evaluations.outputs.calls()))
    return table[table.ok & table.first & recorded]


def fixed_here(space: Space, other: Space) -> list[str]:
    """The parameters of the theory code that `other` samples and `space` fixes."""
    return [one.name for one in other.parameters if not one.fast and one.name in space.constants]


def values_of(names: Sequence[str], space: Space, points: Floats, usual: Floats) -> Floats:
    """At the `points` of `space`, sampled or fixed there; else the `usual` ones: (n, names)."""
    known = space.constants | dict(zip(space.names, points.T, strict=True))
    values = np.tile(usual, (len(points), 1))
    for column, name in zip(values.T, names, strict=True):
        column[:] = known.get(name, column)
    return values


def replayed(
    space: Space, table: EvaluationTable, source: RunFolder, evaluators: Evaluators
) -> EvaluationTable:
    """This likelihood on the outputs of the calls of `source`, under their numbers."""
    points = values_of(space.names, source.space, table.points, space.centre)
    # A nuisance parameter of the same name need not have the same prior.
    points = np.where(
        space.fast & ~np.isfinite(space.log_prior(points))[:, None], space.centre, points
    )
    outputs = Stored([source.evaluations.outputs.read(call) for call in table.call])
    replays = evaluators.replay(points, np.arange(len(table))[:, None] * 1.0, outputs)
    return replace(
        EvaluationTable.of_replays(points, replays, space.learned_names), call=table.call
    )
