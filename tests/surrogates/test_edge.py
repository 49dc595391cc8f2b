import numpy as np
import pytest

from client_ray.surrogates.edge import fit_edge
from client_ray.surrogates.frame import Frame

FRAME = Frame(np.zeros(3), np.eye(3), np.zeros(3))
REGIONS = {
    "plane": lambda x: x[:, 0] + x[:, 1] > 1,
    "hole": lambda x: ((x - 0.4) ** 2).sum(axis=1) < 1.2,
    "two walls": lambda x: (x[:, 0] > 0.8) | (x[:, 1] > 0.8),
}


@pytest.mark.parametrize("region", REGIONS.values(), ids=REGIONS)
def test_a_failing_region_is_learned_despite_chance_failures(region):
    rng = np.random.default_rng(0)
    points, fresh = rng.normal(size=(2, 1200, 3))
    edge = fit_edge(points, region(points) | (rng.random(1200) < 0.05), [FRAME], rng)
    assert np.mean((edge.logit(fresh) > 0) != region(fresh)) < 0.03
    assert edge.background == pytest.approx(0.05, abs=0.025)


@pytest.mark.parametrize("rate", [0.01, 0.1, 0.4])
def test_chance_failures_carve_no_hole(rate):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        assert fit_edge(rng.normal(size=(400, 3)), rng.random(400) < rate, [FRAME], rng) is None
