"""Samples cannot enter what was not learned, so the loss is told from how they press on it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from client_ray.results.coverage import measure_coverage

NORMAL = np.random.default_rng(0).normal(size=(20_000, 2))


def unlearned(points, chi2, learned, fails=lambda x: np.zeros(len(x), bool)):
    surrogate = SimpleNamespace(
        parameters=["x", "y"],
        learned=learned,
        fails=fails,
        log_likelihood=lambda x: np.where(learned(x), -chi2(x) / 2, -np.inf),
        log_prior=lambda x: np.zeros(len(x)),
        error=lambda x: np.zeros(len(x)),
    )
    return measure_coverage(surrogate, points[learned(points)])


def round_chi2(x):
    return np.sum(x**2, axis=1)


@pytest.mark.parametrize("edge", [2.0, 2.5])
def test_the_share_beyond_the_learned_region_is_estimated_from_inside(edge):
    found = unlearned(NORMAL, round_chi2, lambda x: x[:, 1] < edge)
    assert found.unlearned == pytest.approx(stats.norm.sf(edge), rel=0.4)
    assert found.parameter == "y"


def test_nothing_is_lost_where_the_likelihood_is_known_to_fail():
    found = unlearned(NORMAL, round_chi2, lambda x: x[:, 1] < 1, lambda x: x[:, 1] >= 1)
    assert found.unlearned == 0


def test_nothing_is_lost_beside_a_thin_curved_ridge():
    def chi2(x):
        return x[:, 0] ** 2 + ((x[:, 1] - x[:, 0] ** 2) / 0.02) ** 2

    points = np.column_stack([NORMAL[:, 0], NORMAL[:, 0] ** 2 + 0.02 * NORMAL[:, 1]])
    assert unlearned(points, chi2, lambda x: chi2(x) < 40).unlearned < 0.001
