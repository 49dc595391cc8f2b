import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from client_ray.surrogates.frame import fit_frame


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
