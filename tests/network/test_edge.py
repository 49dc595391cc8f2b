import numpy as np
import pytest

from client_ray.network.edge import fit_edge
from client_ray.network.frame import Frame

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


def test_nor_do_they_among_far_points_that_a_network_could_learn_by_heart():
    frame = Frame(np.zeros(4), np.eye(4), np.zeros(4))
    for seed in range(6):
        rng = np.random.default_rng(seed)
        points = rng.normal(size=(320, 4)) * rng.choice([1, 5], (320, 1))
        assert fit_edge(points, rng.random(320) < 0.09, [frame], rng) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_on_a_derived_parameter_is_found_from_few_failures(seed):
    def derived(x):
        rate = 70 * np.exp(0.25 * x[:, 0] - 0.1 * x[:, 1] + 0.06 * x[:, 1] * x[:, 2])
        return np.column_stack([x[:, 2] ** 2, rate, np.full(len(x), np.nan)])

    def miss(edge):
        return np.mean((edge.logit(fresh) > 0) != (derived(fresh)[:, 1] > 85))

    rng = np.random.default_rng(seed)
    fresh = rng.normal(size=(20_000, 3))
    near = fresh[np.abs(derived(fresh)[:, 1] - 85) < 1]
    points = np.vstack([rng.normal(size=(50, 3)), near[:20]])
    failed = derived(points)[:, 1] > 85
    values = np.where(failed[:, None], np.nan, derived(points))
    with_values = miss(fit_edge(points, failed, [FRAME], rng, values))
    assert with_values < min(0.004, miss(fit_edge(points, failed, [FRAME], rng)) / 3)


@pytest.mark.parametrize("seed", range(3))
def test_how_a_derived_parameter_bends_far_from_its_limit_does_not_move_the_edge(seed):
    def derived(x):
        level = x[:, 0] - 0.4 * x[:, 1] + 0.2 * x[:, 1] * x[:, 2]
        return level + 0.1 * np.minimum(level - 0.8, 0) ** 2 * np.sin(3 * x[:, 1])

    rng = np.random.default_rng(seed)
    fresh = rng.normal(size=(50_000, 3))
    near = fresh[np.abs(derived(fresh) - 0.8) < 0.03]
    points = np.vstack([rng.normal(size=(100, 3)), near[:60]])
    failed = derived(points) > 0.8
    values = np.where(failed, np.nan, derived(points))[:, None]
    edge = fit_edge(points, failed, [FRAME], rng, values)
    assert np.mean((edge.logit(fresh) > 0) != (derived(fresh) > 0.8)) < 0.002


def test_derived_parameters_that_have_no_limit_do_not_bend_an_edge():
    rng = np.random.default_rng(0)
    points, fresh = rng.normal(size=(2, 400, 3))
    values = np.column_stack([np.exp(points[:, 0]), points[:, 0] + 0.7 * points[:, 1]])
    edge = fit_edge(points, REGIONS["plane"](points), [FRAME], rng, values)
    assert np.mean((edge.logit(fresh) > 0) != REGIONS["plane"](fresh)) < 0.01
