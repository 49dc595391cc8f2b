import numpy as np
import pytest

import client_ray
from client_ray.hosts.shapes import Shape, curved
from client_ray.network.fit import Fit
from client_ray.network.operations import tf
from tests.learning.runs import run

# Physical units as far apart as a CMB likelihood's, and a large log-likelihood.
UNITS, ORIGIN, LEVEL = np.array([1e-4, 30.0]), np.array([1.04, 250.0]), 2.8e6
UNIT_SHAPE = curved(2)
PROBLEM = Shape(
    lambda x: LEVEL - 2 * UNIT_SHAPE.log_likelihood((x - ORIGIN) / UNITS),
    lambda count, rng: ORIGIN + UNITS * UNIT_SHAPE.exact_draws(count, rng),
    list(zip(ORIGIN - 30 * UNITS, ORIGIN + 30 * UNITS, strict=True)),
    ORIGIN,
    UNITS,
)
DRAWS = PROBLEM.exact_draws(500, np.random.default_rng(0))


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    path = tmp_path_factory.mktemp("curved")
    assert run(PROBLEM, path, effective_samples=3000).converged
    return client_ray.load(path)


def differences(function):
    """Central differences at the draws, a parameter at a time, on the last axis."""
    steps = 1e-3 * np.diag(UNITS)
    slopes = [
        (function(DRAWS + step) - function(DRAWS - step)) / (2 * step.sum()) for step in steps
    ]
    return np.stack(slopes, axis=-1)


def test_values_have_the_true_normalisation_and_an_honest_error(emulator):
    misses = np.abs(emulator.log_likelihood(DRAWS) - PROBLEM.log_likelihood(DRAWS))
    assert np.quantile(misses, 0.95) < 0.1
    assert np.mean(misses < 3 * emulator.error(DRAWS)) > 0.9


def test_derivatives_match_finite_differences(emulator):
    slopes, bends = differences(emulator.log_likelihood), differences(emulator.gradient)
    np.testing.assert_allclose(emulator.gradient(DRAWS) * UNITS, slopes * UNITS, atol=1e-3)
    squared = np.outer(UNITS, UNITS)
    np.testing.assert_allclose(emulator.hessian(DRAWS) * squared, bends * squared, atol=1e-3)


def test_gradients_are_within_five_percent_of_the_truths(emulator):
    truth = differences(PROBLEM.log_likelihood) * UNITS
    assert np.linalg.norm(emulator.gradient(DRAWS) * UNITS - truth) < 0.05 * np.linalg.norm(truth)


def test_a_gradient_tape_sees_the_same_function(emulator):
    points = tf.constant(DRAWS)
    with tf.GradientTape() as tape:
        tape.watch(points)
        values = emulator.tensor_log_likelihood(points)
    np.testing.assert_allclose(values, emulator.log_likelihood(DRAWS), rtol=1e-12)
    np.testing.assert_allclose(tape.gradient(values, points), emulator.gradient(DRAWS), rtol=1e-6)


def test_the_posterior_is_learned_and_far_points_are_not(emulator):
    assert emulator.learned(DRAWS).mean() > 0.995
    assert not emulator.learned(ORIGIN + 200 * UNITS).any()


def test_points_of_the_wrong_shape_are_refused_by_name(emulator):
    with pytest.raises(ValueError, match="x1, x2"):
        emulator.log_likelihood(np.zeros((4, 3)))


def test_a_fit_is_stored_whole_without_objects(emulator):
    arrays = emulator.fit.to_arrays()
    again = Fit.from_arrays(arrays).to_arrays()
    assert all(array.dtype != object for array in arrays.values())
    assert all(np.array_equal(arrays[name], again[name]) for name in arrays | again)
