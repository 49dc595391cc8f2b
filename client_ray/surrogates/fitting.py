"""From a table of evaluations to a whole Fit: network, failure edge and derived parameters."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.surrogates.derived import fit_derived, unwrapped, with_chi2_shares
from client_ray.surrogates.edge import learn_edge
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.loss import loss_floor
from client_ray.surrogates.predictor import Predictor
from client_ray.surrogates.quadratic import quadratic_coefficients
from client_ray.surrogates.region import region
from client_ray.surrogates.training import train_network

# Below this many rows a fit is quick, and far ones do no harm.
_FEW_ROWS = 2000
_FAR_FLOORS = 3.0


def fit_table(
    space: Space,
    table: EvaluationTable,
    previous: Fit | None,
    turn: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    good, log_prior = _usable(space, table)
    box = region(space, good.points, settings)
    kept = worth_training_on(good, log_prior, settings.kappa)
    good, log_prior = good[kept], log_prior[kept]
    fit = train_network(
        good.points, good.log_likelihood, log_prior, good.call, _period(space), box, previous, turn,
        settings, rng,
    )  # fmt: skip
    fit = replace(fit, edge=learn_edge(table, fit.frame, space.fast, rng))
    return with_derived(space, fit, good)


def fit_replayed(
    space: Space,
    rows: EvaluationTable,
    box: Floats,
    previous: Fit | None,
    aim: float,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    """The network alone, on plentiful `rows`, until its error in χ² is `aim`."""
    good, log_prior = _usable(space, rows)
    return train_network(
        good.points, good.log_likelihood, log_prior, good.call, _period(space), box, previous, 0,
        settings, rng, aim,
    )  # fmt: skip


def with_derived(space: Space, fit: Fit, table: EvaluationTable) -> Fit:
    if not space.learned_names:
        return fit
    good, log_prior = _usable(space, table)
    predictor, log_posterior = Predictor(fit), good.log_likelihood + log_prior
    weights = predictor.tolerance(np.minimum(2 * (log_posterior.max() - log_posterior), 1e30))
    values = unwrapped(good.derived, weights**-2.0, space.learned)
    derived = fit_derived(
        good.points, values, predictor.features(good.points), weights**-2.0, good.leads,
        space.fast, _period(space),
    )  # fmt: skip
    derived = with_chi2_shares(derived, space.learned_names, good.derived, -2 * good.log_likelihood)
    return replace(fit, derived=derived)


def _usable(space: Space, table: EvaluationTable) -> tuple[EvaluationTable, Floats]:
    """The rows that have a probability, and their log-prior."""
    log_prior = space.log_prior(table.points)
    usable = table.ok & np.isfinite(log_prior)
    return table[usable], log_prior[usable]


def _period(space: Space) -> Floats:
    return np.where(space.periodic, space.upper - space.lower, 0.0)


def worth_training_on(table: EvaluationTable, log_prior: Floats, kappa: float) -> Mask:
    """Every call's first row, and its other rows unless they are far out and nearer ones abound.

    The first iterations leave thousands of far rows, which cost a fit time and capacity.
    """
    log_posterior, dimension = table.log_likelihood + log_prior, table.points.shape[1]
    distance = 2 * (log_posterior.max() - log_posterior)
    enough = min(max(_FEW_ROWS, 4 * quadratic_coefficients(dimension)), len(table))
    reach = max(_FAR_FLOORS * loss_floor(dimension, kappa), np.sort(distance)[enough - 1])
    return table.leads | (distance <= reach)
