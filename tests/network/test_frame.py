import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from client_ray.network.bends import fit_bends
from client_ray.network.dataset import Dataset
from client_ray.network.frame import fit_frame


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 10_000), st.integers(1, 8))
def test_whitened_points_are_standard_whatever_their_scales(seed, dimension):
    rng = np.random.default_rng(seed)
    mixing = np.eye(dimension) + 0.2 * rng.normal(size=(dimension, dimension))
    points = 1e3 + rng.normal(size=(100, dimension)) @ mixing * 10 ** rng.uniform(-5, 2, dimension)
    z = fit_frame(points, np.ones(100), np.zeros(dimension), decorrelate=True).whiten(points)
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=1e-5)
    np.testing.assert_allclose(z.T @ z / 100, np.eye(dimension), atol=1e-5)


def test_a_periodic_parameter_is_continuous_across_its_bounds():
    angles = np.random.default_rng(0).normal(0, 10, (500, 1)) % 360
    frame = fit_frame(angles, np.ones(500), np.array([360.0]), decorrelate=False)
    before, after = frame.whiten(np.array([[355.0], [5.0]]))[:, 0]
    assert 0.9 < after - before < 1.1


def test_an_amplitude_is_taken_in_its_logarithm_only_where_it_multiplies():
    x = 2 + 0.2 * np.random.default_rng(0).normal(size=(3000, 3))
    chi2 = 400 * (np.log(x[:, 0] / 2) + x[:, 2] - 2) ** 2 + 400 * (x[:, 1] - x[:, 2]) ** 2
    data = Dataset(x, chi2, np.ones(3000), np.arange(3000))
    np.testing.assert_allclose(fit_bends(data, np.ones(3, bool)), [0.5, 0, 0], atol=0.01)
