import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from client_ray.cluster.actors.sizing import Costs, Sizing
from client_ray.cluster.actors.tasks import Replay
from client_ray.settings import resolve_settings


def sizing(growth, node_cpus, **chosen):
    sizing = Sizing(resolve_settings(chosen), growth)
    sizing.node_cpus = dict(zip("abcd", node_cpus, strict=False))
    return sizing


def test_the_timeout_follows_the_slowest_success_unless_it_is_given():
    measured, given = Costs(None), Costs(5.0)
    assert measured.timeout == 3600
    for seconds, timeout in [(0.1, 30), (40, 400), (1, 400)]:
        measured.add_success(seconds)
        given.add_success(seconds)
        assert (measured.timeout, given.timeout) == (timeout, 5)


def test_only_dear_points_ask_for_an_evaluator_each():
    for seconds, useful in [(1e-5, 1), (20, 500)]:
        costs = Costs(None)
        costs.add_request(seconds)
        assert (costs.useful_evaluators(500), costs.useful_evaluators(0)) == (useful, 0)


def test_demand_beyond_the_nodes_is_asked_for_and_forgotten_when_idle():
    elastic = sizing("autoscaled", [4], idle_seconds=100)
    assert [elastic.target(50, 0), elastic.target(7, 60), elastic.target(0, 120)] == [50, 50, 7]
    assert elastic.target(0, 200) == 0 and elastic.size == 4
    assert sizing("fixed", [4]).target(50, 0) == 4
    assert sizing("autoscaled", [4], max_evaluators=9).target(50, 0) == 9
    assert sizing("autoscaled", [0]).first_demand == 1


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 64), min_size=1, max_size=4), st.integers(1, 999), st.integers(1, 8))
def test_an_exact_number_always_fits_on_a_cluster_that_cannot_grow(node_cpus, count, threads):
    exact = sizing("manual", node_cpus, evaluators=count, evaluator_threads=threads)
    assert exact.size == exact.target(0, 0) == count
    assert sum(1e4 * cpus // round(1e4 * exact.cpus_each) for cpus in node_cpus) >= count


def test_a_point_that_takes_long_among_quick_ones_calls_for_more_evaluators():
    costs = Costs(timeout=None)
    for _ in range(3):
        costs.add_request(0.001)
    assert costs.useful_evaluators(30, [0.001]) == 1 < costs.useful_evaluators(30, [1.0])


@pytest.mark.parametrize("evaluators", [2, 32, 128])
@pytest.mark.parametrize("rows", [300, 5000])
@pytest.mark.parametrize("seconds", [0.001, 0.03])
def test_a_replay_takes_little_longer_than_any_schedule_must(evaluators, rows, seconds):
    chunks = Replay(np.zeros((rows, 1)), np.zeros((rows, 1)), "", None).chunks(evaluators, seconds)
    assert sum(chunk.size for chunk in chunks) == rows
    handing_out, driver, ends = 0.002, 0.0, np.zeros(evaluators)
    for chunk in chunks:
        driver = max(driver, ends.min()) + handing_out
        ends[ends.argmin()] = driver + chunk.size * seconds
    # With n at work, the k-th cannot start before the Driver has served k.
    counts = np.arange(1, evaluators + 1)
    bound = np.min(rows * seconds / counts + handing_out * (counts + 1) / 2)
    assert ends.max() <= 1.5 * bound
