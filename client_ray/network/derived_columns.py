"""Adds the regressions of derived parameters to a surrogate."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Mask
from client_ray.network.derived import DerivedModel, fit_derived, unwrapped, with_chi2_shares
from client_ray.network.emulator import Emulator
from client_ray.network.rows import distances, periods
from client_ray.runs.table import EvaluationTable


def regress_derived(
    surrogate: Emulator, table: EvaluationTable, columns: Mask | bool = True
) -> tuple[DerivedModel, ...]:
    """Models of the `columns` of `table.derived`, whose rows count as they do for the network."""
    space, distance = surrogate.space, distances(surrogate.space, table)
    table = table[np.isfinite(distance)]
    if not (np.isfinite(table.derived) & columns).any():
        return ()
    weights = surrogate.tolerance(np.minimum(distance[np.isfinite(distance)], 1e30)) ** -2.0
    values = unwrapped(np.where(columns, table.derived, np.nan), weights, space.learned)
    features = surrogate.network.features(surrogate.inputs(table.points))
    # The paper's hidden layer is too wide to regress on.
    features = features[:, :1] if surrogate.fit.layout.kind == "plain" else features
    models = fit_derived(
        table.points, values, features, weights, table.first, space.fast, periods(space)
    )
    return with_chi2_shares(models, space.learned_names, table.derived, -2 * table.log_likelihood)


def with_derived(surrogate: Emulator, models: tuple[DerivedModel, ...]) -> Emulator:
    return Emulator(surrogate.space, replace(surrogate.fit, derived=models))
