import numpy as np
import pytest

from client_ray.methods.outputs.process import Process, fit_process
from client_ray.methods.outputs.variance_reduction import most_informative
from client_ray.network.portable import kernel
from client_ray.runs.mixer import Mixer

BOX = np.array([[0.0] * 3, [1.5] * 3])


def random_process(rng, count=25):
    return Process(rng.uniform(0.1, 1, (count, 3)), BOX, 0.3 * rng.normal(size=4 + 3 + 9))


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_is_that_of_the_cost(seed):
    rng = np.random.default_rng(seed)
    process, targets = random_process(rng), rng.normal(size=(25, 2))

    def cost(step):
        return Process(process.points, BOX, process.hyperparameters + step).cost(targets)[0]

    differences = [(cost(1e-5 * unit) - cost(-1e-5 * unit)) / 2e-5 for unit in np.eye(16)]
    np.testing.assert_allclose(process.cost(targets)[1], differences, atol=1e-3)


def test_the_error_at_a_left_out_call_is_that_of_a_fit_to_the_others():
    process, values = random_process(np.random.default_rng(0)), np.sin(np.arange(25.0))[:, None]
    values -= values.mean()
    covariance = kernel(
        *[process.stored()[key] for key in ("calls", "calls", "metric", "amplitudes")]
    )
    covariance += process.noise * np.eye(25)
    weights = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    errors, variances = process.left_out(values)
    assert errors[0] == pytest.approx(values[0] - weights @ values[1:])
    assert variances[0] == pytest.approx(covariance[0, 0] - weights @ covariance[1:, 0])


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_a_fitted_process_knows_its_error_and_the_noise(noise):
    def smooth(x):
        return (30 * np.log(x[:, 0]) + 5 * np.sin(2 * x[:, 1] - x[:, 2]))[:, None]

    rng = np.random.default_rng(1)
    points, fresh = rng.uniform(0.1, 1, (80, 3)), rng.uniform(0.15, 0.95, (500, 3))
    targets = smooth(points) + noise * rng.normal(size=(80, 1))
    process = fit_process(points, BOX, targets, 1e-4)
    predicted = targets.mean() + process.weights(fresh) @ (targets - targets.mean())
    error = np.sqrt(np.mean((predicted - smooth(fresh)) ** 2))
    assert error < 0.01 + noise
    assert 1 / 3 < error / np.sqrt(process.variance(fresh).mean()) < 3
    assert np.sqrt(process.noise) == pytest.approx(noise, abs=0.015)


def test_a_batch_covers_both_places_that_are_uncertain():
    rng = np.random.default_rng(2)
    sharp = np.concatenate([[-9, -9, 0, -9], np.zeros(3), np.eye(3).ravel() * -1])
    process = Process(rng.uniform(0.6, 0.9, (20, 3)), BOX, sharp)
    draws = np.vstack([centre + 0.01 * rng.normal(size=(30, 3)) for centre in (0.1, 0.75, 1.4)])
    ranked = most_informative(process, draws, draws, np.ones(90))
    (first, before), (second, _), (_, after) = next(ranked), next(ranked), next(ranked)
    assert sorted([first // 30, second // 30]) == [0, 2]
    chosen = draws[[first, second]]
    between = process.covariance(chosen, draws)
    among = process.covariance(chosen, chosen) + process.noise * np.eye(2)
    removed = np.sum(between * np.linalg.solve(among, between), axis=0)
    assert after == pytest.approx(before - removed, abs=1e-6 * before.max())


def test_mixing_is_exact_for_power_laws_lines_and_constants():
    grid = np.linspace(0.1, 3, 7)

    def outputs(x):
        return {"grid": grid, "power": -np.exp(x * grid), "cross": np.outer(grid - 1, [x, 2])}

    mixed = Mixer.of([outputs(1.0), outputs(2.0)])(np.array([1.5, -0.5]))
    np.testing.assert_array_equal(mixed["grid"], grid)
    for name, expected in outputs(0.5).items():
        np.testing.assert_allclose(mixed[name], expected, rtol=1e-6)


def test_calls_for_other_data_keep_what_they_have_in_common():
    old = {"Cl": np.arange(1.0, 6), "H": np.ones(2), "P": np.ones((2, 2))}
    new = {"Cl": np.arange(1.0, 4), "D": np.ones(2), "P": np.ones((3, 2))}
    np.testing.assert_equal(Mixer.of([old, new])(np.array([1.0, 0.0])), {"Cl": [1.0, 2.0, 3.0]})


def test_an_output_that_reaches_zero_is_mixed_without_its_logarithm():
    mass = np.abs(np.random.default_rng(0).normal(0, 0.1, (20, 1)))
    mixer = Mixer.of([{"omega": m / 93.14, "growth": np.exp(30 * m)} for m in mass], mass)
    assert mixer.logarithmic.tolist() == [False, True]
