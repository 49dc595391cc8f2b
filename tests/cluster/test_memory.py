"""The pool keeps within the memory that there really is."""

import os

import psutil
import pytest
import ray
from hypothesis import given, settings
from hypothesis import strategies as st

from client_ray.cluster.actors import evaluator, likelihood_process, members
from client_ray.cluster.actors.memory import Memory, node_memory
from client_ray.cluster.actors.room import Room
from client_ray.errors import InputError
from tests.cluster.support import WAITS, Faulty, finish, open_pool, ray_cluster, request, wait_until

MB = 1 << 20
V1 = {
    "proc/self/cgroup": "5:cpu:/\n4:memory:/slurm/job_7/step_0\n0::/\n",
    "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": 100 * MB,
    "sys/fs/cgroup/memory/slurm/job_7/memory.usage_in_bytes": 90 * MB,
    "sys/fs/cgroup/memory/slurm/job_7/memory.stat": (
        f"active_file 0\ntotal_active_file {20 * MB}\ntotal_inactive_file {30 * MB}\n"
    ),
}
V2 = {
    "proc/self/cgroup": "0::/job_7/step_0\n",
    "sys/fs/cgroup/job_7/step_0/memory.max": "max\n",
    "sys/fs/cgroup/job_7/memory.max": 100 * MB,
    "sys/fs/cgroup/job_7/memory.current": 90 * MB,
    "sys/fs/cgroup/job_7/memory.stat": f"active_file {20 * MB}\ninactive_file {30 * MB}\n",
}
CONTAINER = {name.replace("slurm/job_7/", ""): content for name, content in V1.items()}


@pytest.mark.parametrize("files", [V1, V2, CONTAINER], ids=["v1", "v2", "container"])
def test_the_limit_of_an_enclosing_cgroup_counts_and_its_file_cache_is_free(tmp_path, files):
    assert node_memory(tmp_path).total == psutil.virtual_memory().total
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    assert node_memory(tmp_path) == Memory(100 * MB, 60 * MB)


@settings(derandomize=True, deadline=None)
@given(st.floats(1, 60), st.floats(0.05, 1), st.floats(0, 90), st.integers(0, 50))
def test_the_pool_settles_at_once_on_a_size_whose_peaks_fit(need, resting, others, start):
    room, held = Room(), need * resting
    room.add_peak(need)

    def capacity(count, busy=False):
        room.nodes["a"] = Memory(100, 100 - others - count * (need if busy else held))
        return room.capacity("a", [held] * count * busy, [held] * count * (not busy), now=0)

    size = capacity(start)
    assert size == 1 or others + size * need <= 90 + 1e-9
    assert others + (size + 1) * need >= 85 - 1e-9
    if abs(others + size * need - 90) > 1e-9 and abs(others + (size + 1) * need - 85) > 1e-9:
        assert capacity(size) == capacity(size, busy=True) == size


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster(num_cpus=3):
        yield


@pytest.fixture
def limit(cluster, tmp_path, monkeypatch):
    """Sets the size of a container, in MB, that holds this test's likelihood processes."""
    file, mark = tmp_path / "limit", str(tmp_path)

    def container():
        used = 0
        for process in psutil.process_iter(["environ", "cmdline", "memory_info"]):
            is_ours = (process.info["environ"] or {}).get("CONTAINER") == mark
            if is_ours and "likelihood_server" in " ".join(process.info["cmdline"] or ()):
                used += process.info["memory_info"].rss
        total = int(file.read_text()) * MB
        return Memory(total, total - used)

    class Contained(evaluator.Evaluator):
        def __init__(self):
            super().__init__()
            os.environ["CONTAINER"] = mark
            evaluator.node_memory = likelihood_process.node_memory = container

    def set_limit(megabytes):
        (tmp_path / "next").write_text(str(megabytes))
        (tmp_path / "next").replace(file)

    monkeypatch.setattr(members, "_EvaluatorActor", ray.remote(Contained))
    return set_limit


@pytest.mark.slow
def test_no_more_load_than_fit_and_the_pool_follows_the_memory(limit, tmp_path):
    likelihood = Faulty(tmp_path, data_bytes=400 * MB)
    limit(900)
    with open_pool(likelihood) as (pool, store):
        futures = pool.submit([request(call, WAITS) for call in range(8)])
        wait_until(lambda: likelihood.calls() and pool.notes)
        assert pool.size == 1 and "memory limits their number" in pool.notes[0]
        each = psutil.Process(likelihood.calls()[0][1]).memory_info().rss / MB

        limit(round(3.2 * each))
        wait_until(lambda: len(likelihood.calls()) == 2 and pool.size == 2)

        limit(round(2.18 * each))  # Both still fit, but with too little to spare.
        wait_until(lambda: pool.size == 1)
        likelihood.go()
        finish(futures)
        wait_until(lambda: pool.activity.evaluators == 1)
        assert len({process for _, process, _ in likelihood.calls()}) == 2
    assert store.table().ok.sum() == 8


@pytest.mark.slow
def test_a_likelihood_that_does_not_fit_alone_is_refused_with_its_size(limit, tmp_path):
    limit(200)
    refusal = pytest.raises(InputError, match=r"Out of memory.* had taken 0\.\d+ GB .* 0.195 GB")
    with open_pool(Faulty(tmp_path, 60, 300 * MB), max_evaluators=1) as (pool, _), refusal:
        pool.first_ready()
