import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

from client_ray.methods.direct.neighbours import (
    Cloud,
    accept_by_density,
    nearest_distances,
    resample,
)


def tempered(z):
    return -0.5 * (z**2).sum(axis=1)


def test_neighbour_distances_are_a_kd_trees():
    rng = np.random.default_rng(0)
    points, queries = rng.normal(size=(3000, 7)), rng.normal(size=(2000, 7))
    exact = KDTree(points).query(queries, 5)[0]
    np.testing.assert_allclose(nearest_distances(queries, points, 5), exact)


def test_c_is_the_count_over_the_integral():
    z = np.random.default_rng(0).normal(size=(4000, 2))
    assert Cloud(z, tempered(z), 20).log_c == pytest.approx(np.log(4000 / (2 * np.pi)), abs=0.05)


def test_densities_do_not_overflow_in_many_dimensions():
    z = np.random.default_rng(0).normal(size=(300, 60))
    tiny, plain = Cloud(1e-8 * z, tempered(z) - 5000, 20), Cloud(z, tempered(z), 20)
    assert tiny.log_c == pytest.approx(plain.log_c + 5000 + 60 * np.log(1e8))


def test_adding_points_equals_starting_anew():
    z = np.random.default_rng(0).normal(size=(200, 3))
    grown = Cloud(z[:150], tempered(z[:150]), 10)
    grown.add(z[150:], tempered(z[150:]))
    assert grown.log_c == pytest.approx(Cloud(z, tempered(z), 10).log_c)


def test_resampling_changes_the_temperature():
    rng = np.random.default_rng(0)
    chain = np.sqrt(7) * rng.normal(size=(200_000, 1))
    rows = resample(tempered(chain), 7, 3, 3000, rng)
    assert len(set(rows)) == 3000
    assert stats.kstest(chain[rows, 0], stats.norm(0, np.sqrt(3)).cdf).pvalue > 0.01


def test_only_gaps_are_evaluated_and_the_truth_has_the_last_word():
    rng = np.random.default_rng(0)
    known, z = rng.normal(size=(4000, 2)), rng.normal(size=(600, 2))
    known, asked = known[known[:, 0] < 0], []

    training, accepted = Cloud(known, tempered(known), 20), np.zeros(600, bool)
    for rows, accept in accept_by_density(training, Cloud(z, tempered(z), 20), 50):
        asked.extend(rows)
        accepted[rows] = accept(np.arange(len(rows)), tempered(z[rows]) - 50 * (z[rows, 1] > 0))
    evaluated, in_gap = np.isin(np.arange(600), asked), z[:, 0] > 0.3
    assert evaluated[in_gap].mean() > 0.95 > 0.6 > evaluated[z[:, 0] < -0.3].mean()
    assert accepted[in_gap & (z[:, 1] < 0)].mean() > 0.95 and not accepted[z[:, 1] > 0].any()
    assert len(training.z) == len(known) + accepted.sum()
