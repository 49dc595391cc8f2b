"""Each fault is caused for real, and the store is held against the likelihood's own record."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import ray

from client_ray.cluster.actors import sizing, tasks
from client_ray.errors import InputError, Stopped
from tests.cluster import support
from tests.cluster.support import (
    HANGS,
    LEAKS,
    SEGFAULTS,
    WAITS,
    WORKS,
    Decoder,
    Faulty,
    finish,
    open_pool,
    request,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("cluster")


def stored_tags(store):
    return store.table().points[:, 0].astype(int).tolist()


def test_failures_are_recorded_with_their_reason_and_the_rest_goes_on(likelihood):
    faults = [support.RAISES, support.NAN, support.INFINITE]
    with open_pool(likelihood, evaluators=1) as (pool, store):
        finish(pool.submit([request(0, WORKS, *faults, WORKS), request(1, support.RAISES, WORKS)]))
    table = store.table()
    assert stored_tags(store) == likelihood.tags() == [0, 1, 2, 3, 4, 1000]
    assert table.status.tolist() == ["ok", "error", "undefined", "undefined", "ok", "error"]
    assert table.reason[1].startswith("ArithmeticError: shooting failed (support.py, line")
    assert table.log_likelihood[table.ok].tolist() == [0, -4]
    assert (pool.evaluations, pool.failures) == (6, 4)


def test_a_crash_is_tried_once_more_and_no_other_row_is_repeated(likelihood):
    rows = [WORKS, WORKS, SEGFAULTS, WORKS, support.SEGFAULTS_ONCE, support.EXITS, WORKS]
    with open_pool(likelihood, evaluators=1) as (pool, store):
        finish(pool.submit([request(0, *rows)]))
    table = store.table()
    assert likelihood.tags() == [0, 1, 2, 2, 3, 4, 4, 5, 5, 6]
    assert stored_tags(store) == list(range(7))
    assert table.status.tolist() == ["ok", "ok", "crash", "ok", "ok", "crash", "ok"]
    assert "Segmentation fault" in table.reason[2]
    assert table.reason[5] == "Exit with status 7, after it printed: STOP in routine dverk"


@pytest.mark.parametrize("settings", [{"timeout": 0.5}, {}], ids=["given", "measured"])
def test_a_hang_in_c_is_ended_at_the_timeout(likelihood, monkeypatch, settings):
    if not settings:
        monkeypatch.setattr(sizing, "SHORTEST_TIMEOUT", 0.5)
    with open_pool(likelihood, evaluators=1, **settings) as (pool, store):
        finish(pool.submit([request(0, WORKS, HANGS, WORKS)]))
        assert not psutil.pid_exists(likelihood.calls()[1][1])
    assert stored_tags(store) == [0, 1, 2] and likelihood.tags() == [0, 1, 1, 2]
    assert store.table().status.tolist() == ["ok", "timeout", "ok"]
    assert 2 <= store.table().seconds[1] < 30


def test_a_point_that_times_out_is_given_longer(likelihood):
    with open_pool(likelihood, evaluators=1, timeout=1) as (pool, store):
        finish(pool.submit([request(0, support.SLOW, WORKS)]))
    assert likelihood.tags() == [0, 0, 1] and store.table().ok.tolist() == [True, True]


def test_a_point_that_runs_out_of_memory_gets_its_node_to_itself(likelihood):
    with open_pool(likelihood, evaluators=2) as (pool, store):
        futures = pool.submit([request(0, WAITS)])
        wait_until(likelihood.calls)
        futures += pool.submit([request(1, support.GREEDY), request(2, WORKS)])
        wait_until(lambda: len(likelihood.calls()) == 2)
        # Two were also waiting before the greedy point was tried, so an older count won't do.
        older = pool.activity
        wait_until(lambda: (now := pool.activity) is not older and now.waiting == 2)
        likelihood.go()
        finish(futures)
        finish(pool.submit([request(3, support.KILLED)]))
    assert likelihood.tags() == [0, 1000, 1000, 2000, 3000, 3000]
    assert store.table().status.tolist() == ["ok", "ok", "ok", "crash"]
    assert store.table().reason[3].startswith("Out of memory")


def test_an_evaluator_that_is_loading_is_not_idle(tmp_path):
    with open_pool(Faulty(tmp_path, load_seconds=1), idle_seconds=0.1) as (pool, _):
        wait_until(lambda: pool.activity.loading)
        wait_until(lambda: pool.activity.evaluators == 2, 60)


def test_outputs_reach_the_store(likelihood, monkeypatch):
    with open_pool(likelihood, evaluators=1) as (pool, store):
        monkeypatch.setattr(store, "append_many", (arrived := []).extend)
        finish(pool.submit([request(7, WORKS, WORKS)]))
    lead, second = (outcome for *_, outcome in arrived)
    assert np.array_equal(lead.outputs["spectrum"], np.arange(30_000))
    assert second.outputs is None and second.unrecorded == "it has no theory code"


def test_a_replay_is_spread_decodes_once_and_passes_calls_in_flight(likelihood):
    points, codes = request(0, *[WORKS] * 600).points, np.arange(600.0)[:, None] // 100
    with open_pool(likelihood, evaluators=2) as (pool, store):
        wait_until(lambda: pool.activity.evaluators == 2)
        outcomes = pool.replay(points, codes, Decoder(likelihood.folder))
        assert [o.log_likelihood for o in outcomes] == (codes[:, 0] - points[:, 0]).tolist()
        assert len({o.derived["process"] for o in outcomes}) == 2
        assert max(o.derived["decoded"] for o in outcomes) <= 6
        assert len((likelihood.folder / "decoders").read_text().split()) == 2
        assert not any(o.ran_theory for o in outcomes) and pool.busy_seconds == 0
        assert pool.replay(points[:0], codes[:0], Decoder(likelihood.folder)) == []

        (held,) = pool.submit([request(1, WAITS)])
        wait_until(lambda: 1000 in likelihood.tags())
        outcomes = pool.replay(points, codes, Decoder(likelihood.folder, factor=2))
        assert outcomes[-1].log_likelihood == 10 - 599 and not held.done()
        likelihood.go()
        finish([held])
    assert stored_tags(store) == [1000] and pool.evaluations == 1


def test_faults_in_a_replay_fail_their_points_and_a_stop_ends_it(likelihood):
    points = request(0, support.RAISES, support.SEGFAULTS_ONCE, WORKS).points
    with open_pool(likelihood, evaluators=1) as (pool, _), ThreadPoolExecutor() as thread:
        outcomes = pool.replay(points, np.ones((3, 1)), Decoder(likelihood.folder))
        assert [outcome.status for outcome in outcomes] == ["error", "ok", "ok"]
        stuck = request(1, HANGS).points
        replay = thread.submit(pool.replay, stuck, np.ones((1, 1)), Decoder(likelihood.folder))
        wait_until(lambda: 1000 in likelihood.tags())
        pool.close()
        assert isinstance(replay.exception(60), Stopped)


@pytest.mark.slow
def test_a_replay_that_always_hangs_or_crashes_is_given_up(likelihood, monkeypatch):
    monkeypatch.setattr(sizing, "SHORTEST_TIMEOUT", 0.5)
    monkeypatch.setattr(tasks, "_SPARE_FAULTS", 2)
    points = request(0, HANGS, *[SEGFAULTS] * 900).points
    with open_pool(likelihood, evaluators=1, timeout=0.5) as (pool, _):
        outcomes = pool.replay(points, np.ones((901, 1)), Decoder(likelihood.folder))
    assert [outcome.status for outcome in outcomes] == ["timeout"] + 900 * ["crash"]
    assert len(likelihood.calls()) <= 4


@pytest.mark.slow
def test_a_replay_outlives_a_node(likelihood, cluster, add_node):
    node = add_node(num_cpus=1)
    points = request(0, *[WAITS] * 100).points
    with open_pool(likelihood, "manual") as (pool, _), ThreadPoolExecutor() as thread:
        finish(pool.submit([request(9, WORKS)]))
        replay = thread.submit(pool.replay, points, np.ones((100, 1)), Decoder(likelihood.folder))
        wait_until(lambda: len(likelihood.calls()) == 2 + 3)
        cluster.remove_node(node, allow_graceful=False)
        likelihood.go()
        assert [o.log_likelihood for o in replay.result(180)] == (1 - points[:, 0]).tolist()


def test_a_leaking_likelihood_is_replaced_and_loses_nothing(likelihood):
    limit = 0.25
    with open_pool(likelihood, evaluators=1, evaluator_memory_gb=limit) as (pool, store):
        finish(pool.submit([request(call, LEAKS) for call in range(12)]))
    assert stored_tags(store) == likelihood.tags() and store.table().ok.sum() == 12
    calls_each = np.unique([process for _, process, _ in likelihood.calls()], return_counts=True)[1]
    assert 1 < calls_each.max() <= limit * 2**30 / support.LEAK_BYTES + 1


def test_a_slow_point_holds_up_nothing(likelihood):
    with open_pool(likelihood, evaluators=2) as (pool, store):
        slow, *others = pool.submit(
            [request(0, WORKS, WAITS), request(1, *[WORKS] * 900), request(2, WORKS)]
        )
        finish(others)
        wait_until(lambda: 0 in stored_tags(store))
        assert not slow.done() and len(store) == 902
        likelihood.go()
        finish([slow])
    assert stored_tags(store) == sorted(likelihood.tags())
    assert np.array_equal(store.table().log_likelihood, -store.table().points[:, 0])
    assert pool.busy_seconds >= store.table().seconds.max()


def test_cancelled_requests_are_not_evaluated_and_closing_ends_every_process(likelihood):
    with open_pool(likelihood, evaluators=1) as (pool, store):
        futures = pool.submit([request(0, WAITS), request(1, WORKS), request(2, HANGS)])
        futures += pool.submit([request(3, WORKS)])
        wait_until(likelihood.calls)
        assert futures[1].cancel() and not futures[0].cancel()
        likelihood.go()
        wait_until(lambda: len(likelihood.calls()) == 2)
    assert likelihood.tags() == [0, 2000] and stored_tags(store) == [0]
    assert all(isinstance(future.exception(0), Stopped) for future in futures[2:])
    wait_until(lambda: has_ended(likelihood.calls()[1][1]))


def has_ended(process):
    try:
        return psutil.Process(process).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_an_exact_number_of_evaluators_may_exceed_the_cpus(likelihood):
    with open_pool(likelihood, evaluators=3) as (pool, _):
        futures = pool.submit([request(call, WAITS) for call in range(5)])
        wait_until(lambda: len(likelihood.calls()) == 3)
        likelihood.go()
        finish(futures)
    assert pool.size == len({process for _, process, _ in likelihood.calls()}) == 3


def test_a_node_joins_in_mid_batch_and_its_loss_is_no_failure(likelihood, cluster, add_node):
    with open_pool(likelihood, "manual") as (pool, store):
        futures = pool.submit([request(call, WORKS, WAITS) for call in range(4)])
        wait_until(lambda: len(store) == 2)
        node = add_node(num_cpus=1)
        wait_until(lambda: len(store) == 3 and len(likelihood.calls()) == 7 and pool.size == 3)
        repeated, _, in_flight = (tag for tag, _, where in likelihood.calls() if where == "worker")
        cluster.remove_node(node, allow_graceful=False)
        wait_until(lambda: pool.size == 2 and pool.activity.busy == 2)
        likelihood.go()
        finish(futures)
    assert store.table().ok.all() and len(store) == 8
    assert sorted(likelihood.tags()) == sorted([*stored_tags(store), repeated, in_flight])


def test_a_node_with_other_code_is_refused_and_none_of_its_calls_is_stored(likelihood, add_node):
    with open_pool(likelihood, "manual") as (pool, store):
        finish(pool.submit([request(0, WORKS)]))
        waiting = pool.submit([request(call, WAITS) for call in (1, 2, 3)])
        add_node(num_cpus=1, name="edited")
        difference = r"On node .+: in call 0, the log-likelihood was 0, and is now 0\.5\."
        with pytest.raises(InputError, match=difference):
            finish(waiting)
        likelihood.go()
    assert {tag for tag, _, where in likelihood.calls() if where == "edited"} == {0}
    assert np.array_equal(store.table().log_likelihood, -store.table().points[:, 0])


@pytest.mark.slow
def test_the_pool_keeps_to_its_cap_and_frees_idle_nodes(likelihood, add_node):
    add_node(num_cpus=3)
    settings = {"max_evaluators": 4, "idle_seconds": 1}
    with open_pool(likelihood, "autoscaled", **settings) as (pool, _):
        finish(pool.submit([request(20, WORKS)]))
        futures = pool.submit([request(call, WAITS) for call in range(9)])
        wait_until(lambda: len(likelihood.calls()) == 2 + 4)
        assert pool.size == 4 and ray.available_resources()["CPU"] == 1
        likelihood.go()
        finish(futures)
        on_head = {process for _, process, node in likelihood.calls() if node == "head"}
        wait_until(lambda: ray.available_resources().get("CPU") == 5 - len(on_head))
        finish(pool.submit([request(9, WORKS)]))


@pytest.mark.slow
def test_a_node_without_the_data_is_named(likelihood, add_node):
    add_node(num_cpus=1, name="bare")
    with open_pool(likelihood, "manual") as (pool, _):
        waiting = pool.submit([request(call, WAITS) for call in range(3)])
        with pytest.raises(InputError, match=r"On node .+ \(127.0.0.1\): .*data file is missing"):
            finish(waiting)
