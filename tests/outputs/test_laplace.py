import numpy as np
import pytest

from client_ray.methods.outputs.laplace import about_peak, narrowed
from client_ray.space.parameters import Parameter, Space


def space(dimension, lower=-50.0):
    fields = dict(lower=lower, upper=50.0, centre=0.0, width=1.0)
    return Space(parameters=tuple(Parameter(name=f"x{i}", **fields) for i in range(dimension)))


@pytest.mark.parametrize("seed", range(5))
def test_stiff_directions_close_on_the_peak_and_the_others_stay_as_wide(seed):
    rng = np.random.default_rng(seed)
    axes, peak = np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.normal(size=5)
    sigmas, cloud = np.array([0.01, 0.05, 3, 10, 100]), rng.normal(size=(20_000, 5))
    points = narrowed(space(5), lambda x: -np.sum(((x - peak) @ axes / sigmas) ** 2, 1) / 2, cloud)
    offsets = (points - peak) @ axes
    np.testing.assert_allclose(offsets.std(axis=0), np.minimum(2**0.5 * sigmas, 1), rtol=0.03)
    assert (np.abs(offsets.mean(axis=0) / sigmas)[:2] < 0.3).all()


def test_nothing_is_asked_past_a_bound_and_failures_do_no_harm():
    def log_posterior(x):
        assert (x >= -0.1 - 1e-9).all()
        return np.where(x[:, 1] > 0.85, np.nan, -(((x[:, 0] + 1) / 0.1) ** 2) / 2)

    cloud = np.abs(np.random.default_rng(0).normal(size=(500, 2))) - 0.1
    points = narrowed(space(2, lower=-0.1), log_posterior, cloud)
    assert (points >= -0.1).all() and np.median(points[:, 0]) < 0.2 and points[:, 1].std() > 0.5


def test_rows_go_about_the_highest_point_of_the_region_however_far_the_start():
    def log_posterior(x):
        assert (np.abs(x) <= 20).all()
        return -((x[:, 0] - 30) ** 2 + (x[:, 1] + x[:, 0] / 2) ** 2 / 0.1**2) / 2

    box, rng = np.array([[-20.0, -20], [20, 20]]), np.random.default_rng(0)
    rows = about_peak(space(2), log_posterior, box, np.array([-15.0, 12]), 300, rng)
    np.testing.assert_allclose(rows[0], [20, -10], atol=0.3)
    assert len(rows) == 301 and 0.03 < rows[:, 1].std() < 0.3
