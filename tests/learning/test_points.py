"""Where points are put: the first design, the region, fast rows and disputed candidates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from client_ray.methods.design import latin_hypercube
from client_ray.methods.direct.disagreement import most_disputed
from client_ray.methods.fast_rows import vary_fast
from client_ray.network.region import fold, near_walls, region
from client_ray.network.rows import without_far_rows
from client_ray.runs.table import EvaluationTable
from client_ray.settings import resolve_settings
from client_ray.space.parameters import Parameter, Space
from tests.finished import box_space

SPACE = Space(
    parameters=(
        Parameter(name="cut", lower=0, upper=100, centre=1, width=2),
        Parameter(name="open", lower=-5, centre=50, width=1e-3),
        Parameter(name="angle", lower=0, upper=360, centre=10, width=5, periodic=True),
    )
)


def test_the_hypercube_fills_the_box_cut_to_the_prior_one_point_a_stratum():
    points = latin_hypercube(SPACE, 10, 50, np.random.default_rng(0))
    lower, upper = np.array([0, 49.99, 0]), np.array([21, 50.01, 360])
    strata = np.sort(np.floor(50 * (points - lower) / (upper - lower)), axis=0)
    assert (np.arange(50) == strata.T).all()


@settings(derandomize=True, max_examples=100)
@given(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3))
def test_folding_ends_inside_the_prior_and_moves_no_point_that_is(point):
    point = np.array([point])
    folded = fold(SPACE, point)
    assert np.isfinite(SPACE.log_prior(folded)).all()
    inside = (point >= SPACE.lower) & (point <= SPACE.upper)
    assert (folded[inside] == point[inside]).all()


def test_the_region_outgrows_its_data_and_only_its_own_walls_count_as_pressed():
    points = np.array([[0.0, 50, 10], [10, 60, 20]])
    box = region(SPACE, points, resolve_settings())
    assert box[0, 0] == 0 and (box[1, :2] > points[1, :2]).all()
    samples = np.abs(np.random.default_rng(0).normal(size=(1000, 3))) + [0, 55, 10]
    assert not near_walls(SPACE, box, samples, np.full(3, 0.3)).any()
    samples[:, 0] = box[1, 0] - samples[:, 0]
    assert near_walls(SPACE, box, samples, np.full(3, 0.3))[:, 0].mean() > 0.2


def test_fast_rows_are_draws_given_the_slow_parameters():
    rng, covariance = np.random.default_rng(0), np.array([[1, 0.9], [0.9, 1]])
    samples, precision = (
        rng.multivariate_normal([0, 0], covariance, 5000),
        np.linalg.inv(covariance),
    )
    calls = vary_fast(
        np.array([[2.0, 1.0]]),
        4000,
        np.array([False, True]),
        lambda x: -0.5 * np.sum(x @ precision * x, axis=1),
        1.0,
        samples,
        rng,
    )
    assert (calls[0, :, 0] == 2).all() and calls[0, 0, 1] == 1
    assert (calls[0, 1:, 1].mean(), calls[0, 1:, 1].var()) == pytest.approx((1.8, 0.19), abs=0.03)


@pytest.mark.parametrize(("near", "far", "kept"), [(500, 500, 1000), (3000, 1000, 3100)])
def test_far_fast_rows_are_left_out_only_where_near_ones_abound(near, far, kept):
    count = near + far
    zeros, call = np.zeros(count), np.arange(count) // 10
    table = EvaluationTable(
        np.zeros((count, 4)), np.repeat([0.0, -1e3], [near, far]), zeros[:, None],
        np.full(count, "ok"), np.full(count, "", object), call, np.full(count, "learn"), zeros,
        zeros == 0, zeros,
    )  # fmt: skip
    worth = without_far_rows(box_space([(-1, 1)] * 4), table, kappa=3)
    assert len(worth) == kept and np.sum(worth.log_likelihood == 0) == near
    assert set(worth.call) == set(call)


def test_a_batch_takes_one_point_from_each_disputed_spot_not_many_from_the_worst():
    spots = np.random.default_rng(0).normal(size=(4, 64)) * np.array([[10], [3], [2], [0.01]])
    chosen = most_disputed(np.repeat(spots, 25, axis=0), noise=0.01, count=3)
    assert list(chosen // 25) == [0, 1, 2]
