import numpy as np
import pytest

from client_ray.network.compiled import Compiled, values
from client_ray.network.dataset import Dataset
from client_ray.network.effort import Effort
from client_ray.network.restarts import best_of_starts
from client_ray.network.widening import widening
from client_ray.settings import resolve_settings


@pytest.mark.parametrize(("bend", "widens"), [(0, False), (1, True)])
def test_a_network_widens_only_if_it_must_and_then_fits(bend, widens):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(1500, 3))
    chi2 = np.sum((z + bend * np.tanh(np.roll(z, 1, axis=1))) ** 2, axis=1)
    data, found = Dataset(z, chi2, 1 + chi2 / 12, np.arange(len(z))), None
    settings, effort = resolve_settings({"layer_size": 8}), Effort(40, None, 0.01, 400, True)
    for _ in range(2):
        layout, result = widening(data, 12, 1, found, effort, settings, rng)
        found = layout, result.estimate
    assert (layout.layer_size > 2) == widens
    assert np.median(np.abs(Compiled(layout, result.estimate.weights)(values, z) - chi2)) < 0.05


@pytest.mark.parametrize("bends", [1, 5])
def test_on_true_calls_the_evidence_picks_a_layer_as_wide_as_the_bends_need(bends):
    rng = np.random.default_rng(0)
    z, directions = rng.normal(size=(1300, 5)), np.linalg.qr(rng.normal(size=(5, 5)))[0]
    chi2 = np.sum((z + 0.2 * (z @ directions) ** 2 * (np.arange(5) < bends)) ** 2, axis=1)
    data, found = Dataset(z, chi2, 1 + chi2 / 20, np.arange(len(z))), None
    settings = resolve_settings({"layer_size": 8, "layers": 1, "epochs": 100})
    for turn in range(2):
        layout, result = best_of_starts(data[:300], 20, 1, found, Effort(40, turn), settings, rng)
        found = layout, result.estimate
    assert layout.layer_size == (2 if bends == 1 else 8)
    misses = Compiled(layout, result.estimate.weights)(values, z[300:]) - chi2[300:]
    assert np.median(np.abs(misses)) < 0.05
