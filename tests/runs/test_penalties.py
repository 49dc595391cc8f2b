import numpy as np
import pytest

from client_ray.hosts.problem import outcome
from client_ray.runs.penalties import penalised, penalty_level, with_walls
from client_ray.runs.table import EvaluationTable


def design(seed, dimension, count, spread=1.0):
    rng = np.random.default_rng(seed)
    return spread * rng.uniform(0.6, 2.5, (count, 1)) * rng.normal(size=(count, dimension))


def normal(x):
    return -np.sum(x**2, axis=1) / 2


@pytest.mark.parametrize("penalty", [5e3, 1e4, 1e8, 1e19, 3e250])
@pytest.mark.parametrize(("dimension", "count"), [(2, 32), (6, 45), (25, 380)])
@pytest.mark.parametrize("added", [True, False])
def test_a_penalty_is_a_wall(penalty, dimension, count, added):
    for seed in range(5):
        x = design(seed, dimension, count)
        beyond = x[:, 0] > 0.5
        values = np.where(beyond, added * normal(x) - penalty, normal(x)) - 500
        values[0], beyond[0] = np.nan, False
        assert np.array_equal(penalised(x, values), beyond)


def test_two_walls_and_one_seen_from_far_off_the_peak():
    x = design(0, 3, 60)
    first, second = x[:, 0] > 1, x[:, 1] < -1
    assert np.array_equal(penalised(x, normal(x) - 1e4 * first - 1e8 * second), first | second)
    assert np.array_equal(penalised(x, normal(10 * x + 30) - 1e8 * first), first)


@pytest.mark.parametrize(
    "penalty",
    [lambda past: 1e5 * (1 + past), lambda past: 1e10 * past, lambda past: 1e7 * past**2],
    ids=["a step and a slope", "a slope", "a parabola"],
)
@pytest.mark.parametrize(("dimension", "count"), [(2, 32), (6, 45), (25, 380)])
def test_so_is_one_that_grows_past_the_cut(penalty, dimension, count):
    for seed in range(5):
        x = design(seed, dimension, count)
        past = x[:, 0] - 0.5
        walled = penalised(x, normal(x) - np.where(past > 0, penalty(past), 0))
        assert walled[past > 0.02].all() and not walled[past < 0].any()


@pytest.mark.parametrize("penalty", [3e4, 5e6])
def test_a_level_penalty_is_seen_beside_a_thin_arm(penalty):
    for seed in range(5):
        x = design(seed, 4, 120)
        beyond, arm = x[:, 2] > 0.5, normal(x) - 20 * (x[:, 0] - x[:, 1] ** 2) ** 2
        walled = penalised(x, arm - penalty * beyond)
        assert walled[beyond].all() and (arm[walled & ~beyond] < -40).all()


def test_a_cliff_is_a_wall_only_where_nothing_is_probable():
    for seed in range(10):
        x = design(seed, 2, 200)
        values = np.sum(50 * x - np.exp(50 * x), axis=1)
        assert (values[penalised(x, values)] < values.max() - 40).all()


SMOOTH = {
    "wide": lambda x: normal(100 * x),
    "far": lambda x: normal(x + 3000),
    "thin": lambda x: normal(x) - 1e5 * (x[:, 0] - x[:, 1]) ** 2,
    "curved": lambda x: normal(x) - 1e3 * (x[:, 0] - x[:, 1] ** 2) ** 2,
    "exponential": lambda x: np.sum(5 * x - np.exp(5 * x), axis=1),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_steep_smooth_likelihood_has_no_wall(name):
    for seed in range(10):
        for x in (design(seed, 2, 32), design(seed, 4, 200), design(seed, 12, 120)):
            assert not penalised(x, SMOOTH[name](x)).any()


def test_neither_has_a_poor_start_that_was_left_behind_nor_a_slow_call_far_out():
    near, start = design(0, 3, 40), design(1, 3, 40, spread=1e-3) + 200
    x = np.vstack([near, start])
    assert not penalised(x, normal(x)).any()
    x = np.vstack([near, [[2, 0, 0], [2, 1, 0.5], [2, -1, 1]]])
    assert not penalised(x, normal(x) - 1e8 * (x[:, 0] == 2)).any()


def test_replays_that_gain_thousands_do_not_put_the_true_calls_beyond_their_wall():
    def table(x, values):
        return EvaluationTable.of_replays(x, [outcome(value) for value in values], [])

    x = design(0, 2, 60)
    replays, calls = table(x, normal(x) - 1e8 * (x[:, 0] > 0.5)), table(x, normal(x) - 9000)
    level = penalty_level(replays, calls)
    assert with_walls(calls, level).ok.all() and level > -1e8
