from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from client_ray.hosts.problem import Evaluation
from client_ray.outputs.trial import Trial
from client_ray.runs.table import EvaluationTable


def gaussian(x):
    return -np.sum(x**2, axis=1) / 2


def replayed(points, status="ok"):
    points = np.array(points, float)
    return EvaluationTable.of_replays(points, [Evaluation(v, status) for v in gaussian(points)], [])


def trial(network):
    surrogate = SimpleNamespace(fit=network, log_prior=lambda x: np.full(len(x), -3.0))
    trainer = SimpleNamespace(predict=lambda fit, x: (fit(x), {}))
    return Trial(surrogate, trainer, replayed(np.random.default_rng(0).normal(size=(20_000, 2))))


def test_a_miss_counts_in_full_within_the_95_percent_region_and_fades_beyond():
    outside = 16 - stats.chi2(2).ppf(0.95)
    excess = trial(lambda x: gaussian(x) - 0.5).excess(replayed([[0, 0], [2, 0], [4, 0]]))
    assert excess == pytest.approx([1, 1, np.exp(-outside / 4)], rel=0.03)


def test_neither_an_overrated_nor_a_failed_row_is_a_lapse():
    assert trial(lambda x: gaussian(x) + 1).excess(replayed([[0, 0]])) < 0
    assert trial(lambda x: gaussian(x) - 1).excess(replayed([[0, 0]], "error")) == 0
