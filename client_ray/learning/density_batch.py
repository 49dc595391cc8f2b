"""One iteration's true evaluations under the paper's density rule."""

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.learning.campaign import Campaign
from client_ray.learning.density import Cloud, accept_by_density
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.surrogates.fit import Fit


def evaluate_by_density(
    campaign: Campaign,
    training: EvaluationTable,
    fit: Fit,
    candidates: Floats,
    predicted: Floats,
    iteration: int,
    settings: Settings,
) -> list[int]:
    """Evaluate the `candidates` (n, d) that the rule lets through; the calls it then rejects."""
    calls = np.full(len(candidates), -1)
    failed = np.zeros(len(candidates), bool)

    def tempered(log_likelihood: Floats) -> Floats:
        return (log_likelihood - fit.peak) / settings.training_temperature

    def truth(rows: Integers) -> Floats:
        first = campaign.next_call
        numbers = campaign.submit([("learn", candidates[[row]]) for row in rows], iteration)
        campaign.wait()
        results, values = campaign.results(numbers), np.full(len(rows), np.nan)
        made = results.call - first
        values[made] = results.log_likelihood
        calls[rows[made]], failed[rows[made]] = results.call, ~results.ok
        return tempered(values)

    good = training[training.ok]
    accepted = accept_by_density(
        Cloud(fit.frame.whiten(good.points), tempered(good.log_likelihood), settings.neighbours),
        Cloud(fit.frame.whiten(candidates), tempered(predicted), settings.neighbours),
        truth,
        settings.rebuild_every,
    )
    # Failures stay, since the edge is learned from them.
    return calls[(calls >= 0) & ~accepted & ~failed].tolist()
