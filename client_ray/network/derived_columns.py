"""Adds the regressions of derived parameters to a surrogate."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.network.derived import DerivedModel, fit_derived, unwrapped, with_chi2_shares
from client_ray.network.emulator import Emulator
from client_ray.network.rows import distances, periods
from client_ray.runs.table import EvaluationTable


def regress_derived(
    surrogate: Emulator,
    table: EvaluationTable,
    columns: Mask | bool = True,
    calls: EvaluationTable | None = None,
) -> tuple[DerivedModel, ...]:
    """Models of the `columns` of `table.derived`, whose rows count as they do for the network.

    Replays are many, but carry the process's errors. So the true `calls` compete for each column,
    except for the terms of χ², which are as hard to learn as the likelihood.
    """
    names, models = surrogate.space.learned_names, _regress(surrogate, table, columns)
    if calls is not None:
        is_term = np.array([name.startswith("chi2") for name in names], bool)
        others = _regress(surrogate, calls, columns & ~is_term)
        models = _best_of(models + _held_to(table, surrogate, others))
    return with_chi2_shares(models, names, table.derived, -2 * table.log_likelihood)


def with_derived(surrogate: Emulator, models: tuple[DerivedModel, ...]) -> Emulator:
    return Emulator(surrogate.space, replace(surrogate.fit, derived=models))


def _regress(
    surrogate: Emulator, table: EvaluationTable, columns: Mask | bool
) -> tuple[DerivedModel, ...]:
    space, (table, weights) = surrogate.space, _weighed(surrogate, table)
    if not (np.isfinite(table.derived) & columns).any():
        return ()
    values = unwrapped(np.where(columns, table.derived, np.nan), weights, space.learned)
    features = surrogate.network.features(surrogate.inputs(table.points))
    # The paper's hidden layer is too wide to regress on.
    features = features[:, :1] if surrogate.fit.layout.kind == "plain" else features
    return fit_derived(
        table.points, values, features, weights, table.first, space.fast, periods(space)
    )


def _weighed(surrogate: Emulator, table: EvaluationTable) -> tuple[EvaluationTable, Floats]:
    usable = np.isfinite(distance := distances(surrogate.space, table))
    return table[usable], surrogate.tolerance(np.minimum(distance[usable], 1e30)) ** -2.0


def _held_to(
    replays: EvaluationTable, surrogate: Emulator, models: tuple[DerivedModel, ...]
) -> tuple[DerivedModel, ...]:
    """With errors of at least half their misses of the `replays`, as few calls can miss a kink."""
    if not models:
        return ()
    replays, weights = _weighed(surrogate, replays)
    network = with_derived(surrogate, models).network
    misses = np.abs(network.regressed(replays.points, replays.derived.shape[1]) - replays.derived)
    least = np.average(np.nan_to_num(misses, posinf=0.0), axis=0, weights=weights**0.5) / 2
    return tuple(
        replace(model, errors=np.maximum(np.asarray(model.errors), least[model.columns]))
        for model in models
    )


def _best_of(models: tuple[DerivedModel, ...]) -> tuple[DerivedModel, ...]:
    """Each column stays with the first of the models that have its least error."""
    best: dict[int, tuple[float, int]] = {}
    for index, model in enumerate(models):
        assert model.errors is not None
        for column, error in zip(model.columns, model.errors, strict=True):
            best[column] = min(best.get(column, (error, index)), (error, index))
    kept = [
        model.only(np.array([best[column][1] == index for column in model.columns]))
        for index, model in enumerate(models)
    ]
    return tuple(model for model in kept if len(model.columns))
