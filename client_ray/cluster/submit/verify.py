"""True evaluations at chosen points of a finished run."""

from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.cluster.messages import Order
from client_ray.cluster.recipe import Recipe
from client_ray.cluster.submit.launch import Watcher, launch
from client_ray.cluster.submit.planning import stored_input
from client_ray.errors import InputError
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import EvaluationTable


def evaluate_truth(
    folder: RunFolder,
    points: Floats,
    *,
    packages_path: str | Path | None = None,
    montepython: str | Path | None = None,
    address: str | None = None,
) -> EvaluationTable:
    """The true likelihood at `points` of shape (n, d), one row each and in their order.

    Points that the run has not evaluated yet are, and are stored with the purpose "verify".
    """
    points = np.asarray(points, dtype=float)
    if points.shape[1:] != (folder.space.dimension,) or not np.isfinite(points).all():
        raise InputError(f"The points must be finite, and of shape (n, {folder.space.dimension}).")
    wanted = list(map(tuple, points.tolist()))

    def plan() -> Order | None:
        known = _row_by_point(folder.evaluations.table())
        if not (new := [point for point in dict.fromkeys(wanted) if point not in known]):
            return None
        spec = stored_input(folder, packages_path, montepython).spec
        settings = folder.settings.model_copy(update={"evaluators": None})
        return Order(folder.path, spec, Recipe.of(spec), settings, False, verify=np.array(new))

    launch(folder.path, plan, address, Watcher())
    table = folder.evaluations.table()
    rows = _row_by_point(table)
    return table[np.array([rows[point] for point in wanted], dtype=int)]


def _row_by_point(table: EvaluationTable) -> dict[tuple[float, ...], int]:
    return {tuple(point): row for row, point in enumerate(table.points.tolist())}
