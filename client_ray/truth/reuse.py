"""Takes over the evaluations of an earlier run of the same likelihood."""

from dataclasses import replace

import numpy as np

from client_ray.errors import InputError
from client_ray.inputs.space import Space
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import EvaluationTable
from client_ray.truth.approach import without_approach


def reusable_rows(earlier: RunFolder, space: Space) -> EvaluationTable:
    """Its rows in the columns of `space`, with negative call numbers that clash with no new one."""
    if set(earlier.space.names) != set(space.names):
        raise InputError(
            f"{earlier.path} cannot be reused: it sampled {', '.join(earlier.space.names)}, "
            f"and this run samples {', '.join(space.names)}."
        )
    table = without_approach(earlier.space, earlier.evaluations.table())
    known = dict(zip(earlier.space.learned_names, table.derived.T, strict=True))
    derived = np.full((len(table), len(space.learned_names)), np.nan)
    for column, name in enumerate(space.learned_names):
        derived[:, column] = known.get(name, np.nan)
    return replace(
        table,
        points=table.points[:, [earlier.space.names.index(name) for name in space.names]],
        derived=derived,
        call=table.call - table.call.max(initial=0) - 1,
        purpose=np.full(len(table), "reused"),
        iteration=np.zeros_like(table.iteration),
    )
