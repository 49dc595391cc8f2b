from types import SimpleNamespace

import numpy as np
import pytest

from client_ray.methods.outputs.misfits import training_need


@pytest.mark.parametrize(("best", "need"), [(-40.0, "rough"), (0.5, "rough"), (40.0, "afresh")])
def test_a_lost_network_is_replaced_only_if_its_leap_found_higher_ground(best, need):
    rows = SimpleNamespace(log_likelihood=np.array([best, -90, 99]), ok=np.array([1, 1, 0], bool))
    leapt = SimpleNamespace(
        change=50.0,
        replayed=SimpleNamespace(rows=rows),
        surrogate=SimpleNamespace(fit=SimpleNamespace(peak=0.0)),
    )
    assert training_need(leapt, [0.1, 30.0], 0.05) == need
