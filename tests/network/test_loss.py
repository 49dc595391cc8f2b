import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from client_ray.network.loss import loss_floor
from client_ray.network.portable import tolerance


@pytest.mark.parametrize("dimension", [6, 29, 100])
@pytest.mark.parametrize("kappa", [1, 2, 3, 4])
def test_floor_is_the_chi2_quantile(dimension, kappa):
    exact = stats.chi2.isf(stats.norm.sf(kappa), dimension)
    assert loss_floor(dimension, kappa) == pytest.approx(exact, rel=0.03)


@settings(derandomize=True, max_examples=100)
@given(st.integers(1, 1000), st.floats(0.01, 1e6))
def test_floor_is_finite_and_grows_with_kappa(dimension, kappa):
    assert 0 < loss_floor(dimension, kappa) < loss_floor(dimension, 1.1 * kappa) < math.inf


def test_tolerance_gives_the_papers_loss():
    chi2, error, floor = np.array([0.0, 5.0, 400.0]), 0.3, 20.0
    ours = (error / tolerance(chi2, floor, 0)) ** 2
    np.testing.assert_allclose(ours / floor**2, (error / (chi2 + floor)) ** 2)


@pytest.mark.parametrize("power", [1, 2])
def test_relaxed_tolerance_differs_only_past_the_floor(power):
    chi2 = np.linspace(0, 100, 101)
    ratio = tolerance(chi2, 20.0, power) / tolerance(chi2, 20.0, 0)
    assert (ratio[:21] == 1).all() and (ratio[21:] > 1).all()
