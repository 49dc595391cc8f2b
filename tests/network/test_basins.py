import numpy as np
import pytest
from scipy.special import logsumexp

from client_ray.network.basins import find_basins
from client_ray.network.compiled import Compiled, values
from client_ray.network.dataset import Dataset
from client_ray.network.effort import Effort
from client_ray.network.emulator import Emulator
from client_ray.network.layout import Layout
from client_ray.network.loss import loss_floor
from client_ray.network.restarts import best_of_starts
from client_ray.network.widening import widening
from client_ray.settings import resolve_settings
from tests.finished import box_space, exact_gaussian

# The second mode's width, and how much higher its χ² is.
NARROW, HIGHER = 0.7, 2.0


def bent(z, bend):
    return z + bend * z[:, :1] ** 2 * (np.arange(z.shape[1]) == 1)


def two_normals(z, apart, bend=0):
    first, second = (np.sum(bent(u, -bend) ** 2, axis=1) for u in (z, (z - apart) / NARROW))
    return -2 * logsumexp([-first / 2, -(second + HIGHER) / 2], axis=0)


def weights_of_two_normals(layout, apart):
    views, size = layout.views(weights := layout.neutral_weights()), layout.dimension
    second = slice(layout.residuals, layout.residuals + size)
    views["linear"][:, :size], views["linear"][:, second] = np.eye(size), np.eye(size) / NARROW
    views["offset"][second], views["lowest"][1] = -apart / NARROW, HIGHER
    return weights


def rows_of_two_normals(count, apart, rng, bend=0):
    z, is_second = bent(1.2 * rng.normal(size=(count, len(apart))), bend), rng.random(count) < 0.3
    z[is_second] = apart + NARROW * z[is_second]
    chi2 = two_normals(z, apart, bend)
    return Dataset(z, chi2, 1 + chi2 / 20, np.arange(count)), is_second


def test_modes_add_as_densities_do_also_in_a_stored_surrogate():
    layout, apart = Layout("squares", 3, 1, 2, modes=2), np.array([3.0, 1, 0])
    weights, z = (
        weights_of_two_normals(layout, apart),
        np.random.default_rng(0).normal(1, 2, (50, 3)),
    )
    np.testing.assert_allclose(Compiled(layout, weights)(values, z), two_normals(z, apart), 1e-5)

    exact = exact_gaussian(box_space([(-9, 9)] * 3), [0, 0, 0], np.eye(3), reach=20)
    changes = {
        "layout.modes": np.array(2),
        "weights": weights,
        "ensemble": np.zeros((0, layout.size)),
    }
    stored = Emulator(exact.space, exact.fit.from_arrays(exact.fit.to_arrays() | changes))
    np.testing.assert_allclose(
        2 * (stored.fit.peak - stored.extrapolated(z)), two_normals(z, apart)
    )
    ahead, behind = (two_normals(z + [step, 0, 0], apart) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(stored.gradient(z)[:, 0], (behind - ahead) / 4e-5, atol=1e-5)
    np.testing.assert_allclose(stored.hessian(2 * apart)[0], -np.eye(3) / NARROW**2, atol=0.1)


@pytest.mark.parametrize("dimension", [2, 6, 20])
@pytest.mark.parametrize("distance", [1, 6])
def test_basins_are_the_modes_that_a_ridge_divides(dimension, distance):
    layout = Layout("squares", dimension, 1, 2, modes=2)
    apart = np.full(dimension, distance / dimension**0.5)
    data, is_second = rows_of_two_normals(1000, apart, np.random.default_rng(dimension))
    network = Compiled(layout, weights_of_two_normals(layout, apart))
    basins = find_basins(network, data, loss_floor(dimension, 3))
    if distance == 1:
        assert len(basins) == 1
    else:
        assert sorted(is_second[rows].mean() for rows in basins) == pytest.approx([0, 1], abs=0.02)


@pytest.mark.parametrize(
    ("search", "count", "turn"), [(widening, 1000, None), (best_of_starts, 200, 0)]
)
def test_training_gives_each_curved_mode_a_sum_of_squares_and_no_false_peak(search, count, turn):
    rng, apart = np.random.default_rng(0), np.array([4.0, 0, 5])
    settings = resolve_settings({"layer_size": 16, "layers": 1, "epochs": 100})
    data, fresh = (rows_of_two_normals(size, apart, rng, 0.5)[0] for size in (count, 500))
    layout, result = search(data, 20, 1, None, Effort(40, turn, 0.01, 400), settings, rng)
    network = Compiled(layout, result.estimate.weights)
    assert layout.modes == 2
    assert np.quantile(np.abs(network(values, fresh.z) - fresh.target), 0.9) < 0.05
    assert network(values, rng.uniform(-20, 20, (20_000, 3))).min() > -0.1
