"""One iteration's true evaluations under the paper's density rule (arXiv:2512.17509)."""

from dataclasses import replace

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.acquisition.neighbours import Cloud, accept_by_density, resample
from client_ray.acquisition.proposals import propose
from client_ray.arrays import Floats, Integers, distinct_rows
from client_ray.base import Iteration


def acquire(this: Iteration) -> None:
    settings, surrogate, training = this.settings, this.surrogate, this.truth.training_table()
    if not this.draws_used:
        propose(this, replace(batch_sizes.learning(this, nearly_there=True), learn=0))
    candidates, predicted = _candidates(this)
    calls, failed = np.full(len(candidates), -1), np.zeros(len(candidates), bool)

    def tempered(log_likelihood: Floats) -> Floats:
        return (log_likelihood - surrogate.peak) / settings.training_temperature

    def evaluate(rows: Integers) -> Floats:
        first, values = this.truth.next_call, np.full(len(rows), np.nan)
        numbers = this.submit([("learn", candidates[[row]]) for row in rows])
        this.truth.wait()
        results = this.truth.results(numbers)
        made = results.call - first
        values[made] = results.log_likelihood
        calls[rows[made]], failed[rows[made]] = results.call, ~results.ok
        return tempered(values)

    good = training[training.ok]
    accepted = accept_by_density(
        Cloud(surrogate.whiten(good.points), tempered(good.log_likelihood), settings.neighbours),
        Cloud(surrogate.whiten(candidates), tempered(predicted), settings.neighbours),
        evaluate,
        settings.rebuild_every,
    )
    # Failures stay, since the edge is learned from them.
    this.truth.rejected += calls[(calls >= 0) & ~accepted & ~failed].tolist()


def _candidates(this: Iteration) -> tuple[Floats, Floats]:
    """Samples at T_T, (n, d), and the surrogate's log-likelihood there."""
    samples, heat = this.samples, this.settings.training_temperature
    unused = distinct_rows(samples.draws)[this.draws_used :]
    temperature, chain = samples.tempered or (heat, samples.hot.get(heat, unused))
    chain = distinct_rows(chain)
    predicted = this.predict(chain)[0]
    rows = resample(predicted, temperature, heat, this.settings.candidates, this.rng())
    return chain[rows], predicted[rows]
