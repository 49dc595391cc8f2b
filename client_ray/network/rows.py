"""What a network is trained on: true evaluations, or replays of the likelihood."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.network.loss import loss_floor
from client_ray.network.quadratic import quadratic_coefficients
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

# Below this many rows a fit is quick, and far ones do no harm.
_FEW_ROWS = 2000
_FAR_FLOORS = 3.0
_SCORE_SPREAD = 2.0


@dataclass(frozen=True)
class Rows:
    """Rows that have a probability, ordered by `call`."""

    points: Floats
    inputs: Floats
    """Of the network, (n, inputs): the `points` themselves, or scores and fast parameters."""
    period: Floats
    """Of each input; 0 unless it is periodic."""
    log_likelihood: Floats
    log_prior: Floats
    call: Integers
    box: Floats
    """The region in which they vouch for the network: (2, d)."""
    earlier_inputs: Floats | None = None
    """Those that the last network takes, if they do not follow from the `points`."""
    scores: int = 0
    """How many of the inputs are scores."""

    @classmethod
    def of(
        cls,
        space: Space,
        table: EvaluationTable,
        inputs: Floats,
        period: Floats,
        box: Floats,
        earlier_inputs: Floats | None = None,
        scores: int = 0,
    ) -> Self:
        log_prior = space.log_prior(table.points)
        usable = table.ok & np.isfinite(log_prior)
        kept = table[usable]
        return cls(
            kept.points, inputs[usable], period, kept.log_likelihood, log_prior[usable], kept.call,
            box, None if earlier_inputs is None else earlier_inputs[usable], scores,
        )  # fmt: skip

    @property
    def least_spread(self) -> Floats:
        """Scores have the unit of χ². Magnified, a small one would be given a false curvature."""
        return _SCORE_SPREAD * (np.arange(self.inputs.shape[1]) < self.scores)


def without_far_rows(space: Space, table: EvaluationTable, kappa: float) -> EvaluationTable:
    """Every call's first row, and its other rows unless they are far out and nearer ones abound.

    The first iterations leave thousands of far rows, which cost a fit time and capacity.
    """
    distance = distances(space, table)
    enough = min(max(_FEW_ROWS, 4 * quadratic_coefficients(space.dimension)), len(table))
    reach = max(_FAR_FLOORS * loss_floor(space.dimension, kappa), np.sort(distance)[enough - 1])
    return table[table.first | (distance <= reach)]


def distances(space: Space, table: EvaluationTable) -> Floats:
    """Each row's Δχ² from the best, priors included; infinite for a failure."""
    values = np.where(table.ok, table.log_likelihood + space.log_prior(table.points), -np.inf)
    return 2 * (values.max(initial=-1e300) - values)


def periods(space: Space) -> Floats:
    return np.where(space.periodic, space.upper - space.lower, 0.0)
