import numpy as np
import pytest
from scipy.special import expit

from client_ray.network import adam, compiled
from client_ray.network.dataset import Dataset, hold_out
from client_ray.network.layout import Layout
from client_ray.network.operations import MOST_POWER, TAIL_UNIT, alsing, tf
from client_ray.network.quadratic import quadratic_start
from client_ray.settings import resolve_settings

SQUARES, PLAIN = Layout("squares", 3, 2, 5), Layout("plain", 3, 2, 16)


def dataset(z, target):
    return Dataset(z, target, np.ones(len(z)), np.arange(len(z)))


def test_alsing_is_the_papers_formula_with_its_two_slopes():
    x, beta, gamma = np.linspace(-60, 60, 121), 0.7, 0.2
    values = alsing(tf.constant(x), beta, gamma).numpy()
    np.testing.assert_allclose(values, (gamma + (1 - gamma) * expit(beta * x)) * x)
    np.testing.assert_allclose(np.diff(values)[[0, -1]], [gamma, 1])


def test_squares_never_fall_below_their_lowest_value():
    rng = np.random.default_rng(0)
    for _ in range(20):
        weights = rng.normal(size=SQUARES.size)
        values = compiled.Compiled(SQUARES, weights)(compiled.values, 5 * rng.normal(size=(200, 3)))
        assert values.min() >= SQUARES.views(weights)["lowest"][0]


def test_the_tail_weight_gives_students_t():
    weights, z = SQUARES.neutral_weights(), 4 * np.random.default_rng(0).normal(size=(50, 3))
    SQUARES.views(weights)["linear"][:, :3] = np.eye(3)
    SQUARES.views(weights)["tail"][:] = 1 / 7 / TAIL_UNIT
    values = compiled.Compiled(SQUARES, weights)(compiled.values, z)
    np.testing.assert_allclose(values, 7 * np.log1p((z**2).sum(axis=1) / 7), rtol=1e-5)


def test_a_power_of_a_half_gives_a_kink_and_a_bow_a_parabola():
    layout, z = Layout("squares", 2, 1, 2), 3 * np.random.default_rng(0).normal(size=(50, 2))
    views = layout.views(weights := layout.neutral_weights())
    views["linear"][:, :2] = np.eye(2)
    views["power"][0], views["core"][0] = np.arctanh(0.5 / MOST_POWER), -8
    views["kernel0"][0, 0], views["gamma0"][0], views["bow"][0] = 1, 1, 0.5
    views["readout"][0, 1] = 1
    x, y = z.T
    expected = np.abs(x) + (y + x + x**2 / 2) ** 2
    values = compiled.Compiled(layout, weights)(compiled.values, z)
    np.testing.assert_allclose(values, expected, rtol=1e-4, atol=1e-3)


def test_derivatives_by_the_weights_match_finite_differences():
    rng = np.random.default_rng(1)
    weights, direction = rng.normal(size=(2, SQUARES.size))
    z, factors = rng.normal(size=(300, 3)), rng.normal(size=300)
    network = compiled.Compiled(SQUARES, weights)
    above, below = (
        compiled.values(SQUARES, tf.constant(weights + step * direction), tf.constant(z)).numpy()
        for step in (1e-6, -1e-6)
    )
    jacobian = network(compiled.jacobian, z)
    np.testing.assert_allclose(jacobian @ direction, (above - below) / 2e-6, rtol=1e-3, atol=1e-2)
    pulled = network.over(compiled.pullback, *map(compiled.blocks, (z, factors))).sum(axis=0)
    np.testing.assert_allclose(pulled, factors @ jacobian, rtol=1e-3, atol=1e-2)


def test_the_quadratic_start_reproduces_a_quadratic():
    rng = np.random.default_rng(2)
    z, root = rng.normal(size=(40, 3)), np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    target = 4 + (((z - [1, 0, -2]) @ root) ** 2).sum(axis=1)
    weights = quadratic_start(SQUARES, dataset(z, target), rng)
    np.testing.assert_allclose(
        compiled.Compiled(SQUARES, weights)(compiled.values, z), target, 1e-4
    )


def test_a_concave_quadratic_starts_no_peak_far_above_the_rows():
    rng = np.random.default_rng(2)
    z = rng.normal(size=(200, 3))
    target = 20 + 3 * z[:, 0] - z[:, 0] ** 2 + (z[:, 1:] ** 2).sum(axis=1)
    weights = quadratic_start(SQUARES, dataset(z, target), rng)
    assert SQUARES.views(weights)["lowest"][0] > target.min() - 10


def test_adam_trains_each_nodes_activation_and_compiles_once_as_the_data_grow():
    rng, settings = (
        np.random.default_rng(3),
        resolve_settings({"epochs": 120, "learning_rate": 0.01}),
    )
    start = PLAIN.random_weights(rng)
    for count in (300, 1500):
        z = rng.normal(size=(count, 3))
        data = dataset(z, np.sin(z[:, 0]) + z[:, 1] * z[:, 2])
        weights, loss = adam.run_adam(PLAIN, start, data[50:], data[:50], settings, rng)
    assert loss < 0.02 * data.target.var()
    assert loss == pytest.approx(adam.mean_loss(PLAIN, weights, data[:50]))
    assert all(len(set(PLAIN.views(weights)[name])) == 16 for name in ("beta0", "gamma1"))
    assert adam.compile_steps(PLAIN).experimental_get_tracing_count() == 1


def test_early_stopping_keeps_adam_from_learning_noise():
    rng = np.random.default_rng(4)
    data = dataset(rng.normal(size=(240, 3)), rng.normal(size=240))
    training, validation, start = data[:40], data[40:], PLAIN.random_weights(rng)
    settings = resolve_settings({"epochs": 200, "patience": 20, "learning_rate": 0.01})
    stopped, _ = adam.run_adam(PLAIN, start, training, validation, settings, rng)
    overfitted, _ = adam.run_adam(PLAIN, start, training, training[:0], settings, rng)
    assert adam.mean_loss(PLAIN, stopped, validation) < 1.3
    assert adam.mean_loss(PLAIN, overfitted, validation) > 1.6


def test_validation_holds_out_whole_calls():
    call = np.repeat(np.arange(50), 7)
    held = hold_out(call, 0.2, np.random.default_rng(0))
    assert held.sum() == 70 and not set(call[held]) & set(call[~held])
