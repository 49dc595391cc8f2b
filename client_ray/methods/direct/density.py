"""One iteration's true evaluations under the paper's density rule (arXiv:2512.17509)."""

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.methods.direct.calls import Calls
from client_ray.methods.direct.neighbours import Cloud, accept_by_density, resample
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.settings import Settings
from client_ray.verdict.evidence import Evidence


def acquire(
    evidence: Evidence, calls: Calls, truth: Truth, settings: Settings, rng: np.random.Generator
) -> Plan[None]:
    surrogate, training = evidence.surrogate, truth.training_table()
    if evidence.check is None:
        yield Batch(calls.plain_and_edge(calls.batch_size(settings.batch_growth / 3))[0])
    candidates, predicted = _candidates(evidence, settings, rng)

    def cloud(points: Floats, log_likelihood: Floats) -> Cloud:
        return Cloud(surrogate.inputs(points), tempered(log_likelihood), settings.neighbours)

    def tempered(log_likelihood: Floats) -> Floats:
        return (log_likelihood - surrogate.fit.peak) / settings.training_temperature

    good = training[training.ok]
    rule = accept_by_density(
        cloud(good.points, good.log_likelihood),
        cloud(candidates, predicted),
        settings.rebuild_every,
    )
    for rows, accept in rule:
        results = yield Batch.of("learn", candidates[rows])
        # Failures are never rejected, since the edge is learned from them.
        results = results[results.ok]
        place = {point.tobytes(): index for index, point in enumerate(candidates[rows])}
        made = np.array([place[point.tobytes()] for point in results.points], int)
        accepted = accept(made, tempered(results.log_likelihood))
        truth.rejected += results.call[~accepted].tolist()


def _candidates(
    evidence: Evidence, settings: Settings, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Samples at T_T, (n, d), and the surrogate's log-likelihood there."""
    draws, heat = evidence.draws, settings.training_temperature
    temperature, chain = draws.stretched or (heat, draws.tempered.get(heat, draws.points[::-1]))
    chain = distinct_rows(chain)
    predicted = evidence.surrogate.extrapolated(chain)
    rows = resample(predicted, temperature, heat, settings.candidates, rng)
    return chain[rows], predicted[rows]
