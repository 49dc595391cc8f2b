import numpy as np
import pytest

from client_ray.network.compiled import Compiled, values
from client_ray.network.dataset import Dataset
from client_ray.network.restarts import Effort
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
