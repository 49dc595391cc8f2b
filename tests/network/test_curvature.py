import numpy as np
import pytest

from client_ray.network.curvature import Curvature
from client_ray.network.dataset import Dataset
from client_ray.network.noise import Noise
from client_ray.network.operations import tf
from client_ray.network.outliers import outlier_slack


@pytest.mark.parametrize("rows", [6, 40])
def test_both_forms_agree_with_the_dense_inverse(rows):
    rng = np.random.default_rng(rows)
    jacobian, vector = rng.normal(size=(rows, 12)), rng.normal(size=12)
    curvature = Curvature(map(tf.constant, np.array_split(jacobian, 3)), rows, 12)
    curvature.factorise(2.0)
    gram = jacobian.T @ jacobian
    inverse = np.linalg.inv(gram + 2 * np.eye(12))
    np.testing.assert_allclose(curvature.solve(vector), inverse @ vector)
    np.testing.assert_allclose(np.cov(curvature.draw(40_000, rng).T), inverse, atol=0.012)
    np.testing.assert_allclose(
        curvature.determined(rng, 20_000), np.diag(gram @ inverse), atol=0.02
    )
    assert curvature.log_determinant() == pytest.approx(np.linalg.slogdet(gram / 2 + np.eye(12))[1])


def test_single_precision_solves_a_matrix_that_rounding_would_make_indefinite():
    rng = np.random.default_rng(0)
    jacobian = 1e4 * rng.normal(size=(200, 3)) @ rng.normal(size=(3, 12))
    curvature, vector = Curvature([tf.constant(jacobian, tf.float32)], 200, 12), jacobian[0]
    curvature.factorise(1.0)
    np.testing.assert_allclose(jacobian.T @ jacobian @ curvature.solve(vector), vector, rtol=0.01)


def test_a_factor_that_fails_is_made_again_with_more_room(monkeypatch):
    monkeypatch.setattr("client_ray.network.curvature._ROUNDING", {tf.float32: 1e-8})
    test_single_precision_solves_a_matrix_that_rounding_would_make_indefinite()


def test_standardising_undoes_the_covariance_of_shared_noise():
    call = np.repeat([3, 4, 9], [4, 1, 3])
    tolerance = np.random.default_rng(0).uniform(1, 5, 8)
    data, noise = Dataset(np.zeros((8, 1)), np.zeros(8), tolerance, call), Noise(0.1, 0.7)
    typical = np.array([np.mean(tolerance[call == one] ** -2.0) ** -0.5 for one in call])
    covariance = np.diag((0.1 * tolerance) ** 2) + (call == call[:, None]) * (0.7 * typical) ** 2
    whitening = noise.standardise(np.diag(1 / tolerance), data)
    np.testing.assert_allclose(whitening @ covariance @ whitening.T, np.eye(8), atol=1e-10)
    assert noise.log_volume(data) == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_noise_of_rows_is_told_from_noise_of_calls():
    rng, call = np.random.default_rng(1), np.repeat(np.arange(400), 10)
    misfits = 0.3 * rng.normal(size=400)[call] + 0.05 * rng.normal(size=4000)
    data = Dataset(np.zeros((4000, 1)), np.zeros(4000), np.ones(4000), call)
    noise = Noise(0.06, 0.2).updated(misfits, data, 0, 0, least=1e-3)
    assert (noise.row, noise.call) == pytest.approx((0.05, 0.3), rel=0.1)


def test_a_cliff_loses_more_pull_than_a_false_peak_or_a_hint_of_a_mode():
    predicted, target = np.array([100.0, 5, 900, 5]), np.array([900.0, 900, 100, 5])
    cliff, false_peak, hint, ordinary = outlier_slack(
        np.array([-1e3, -1e3, 1e3, 1]), predicted, target, far=20
    )
    assert cliff > 5 * max(false_peak, hint) and ordinary == 1
