import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from client_ray.errors import InputError
from client_ray.hosts.problem import Evaluation
from client_ray.runs import evaluations
from client_ray.runs.evaluations import EvaluationStore
from client_ray.runs.journal import Journal
from client_ray.runs.table import Request
from client_ray.space.parameters import Derived, Parameter, Space


def make_space(names=("x", "y"), derived=("H0",)):
    return Space(
        parameters=[Parameter(name=name, centre=0, width=1) for name in names],
        derived=[Derived(name=name) for name in derived],
    )


def open_store(path, **names):
    store = EvaluationStore(path, make_space(**names))
    store.flush()
    return store


def add(store, call, rows=1):
    request = Request(call, np.array([[call, row] for row in range(rows)], float), "learn", 2)
    store.append_many(
        (request, row, Evaluation(-call - row / 8, derived={"H0": 70.0 + row}))
        for row in range(rows)
    )


def test_an_empty_store_is_a_data_set_with_columns(tmp_path):
    table = open_store(tmp_path).table()
    assert table.points.shape == (0, 2) and table.derived.shape == (0, 1)
    assert table.ok.shape == table.first.shape == (0,)
    assert pq.read_table(tmp_path).column_names[:5] == ["x", "y", "H0", "log_likelihood", "status"]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(1, 9), st.sampled_from("kfr")), min_size=1, max_size=8))
def test_no_order_of_flushing_and_reopening_loses_or_repeats_a_row(tmp_path_factory, steps):
    path = tmp_path_factory.mktemp("store")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(evaluations, "ROWS_PER_PART", 5)
        store, expected = open_store(path), []
        for step, (rows, then) in enumerate(steps):
            add(store, 100 - step, rows)
            expected += [[100 - step, row] for row in range(rows)]
            if then != "k":
                store.flush()
            if then == "r":
                store = open_store(path)
            assert store.table().points.tolist() == sorted(expected)
        store.flush()
    stored = pq.read_table(path).to_pydict()
    assert sorted(map(list, zip(stored["x"], stored["y"], strict=True))) == sorted(expected)


def test_failures_and_awkward_numbers_survive_exactly(tmp_path):
    store = open_store(tmp_path)
    request = Request(0, np.array([[0.1 + 0.2, 2.1e-9]]), "start", 0)
    store.append(request, 0, Evaluation(np.nan, "error", "two\nlines, χ², \udcff"))
    table = EvaluationStore(tmp_path, make_space()).table()
    assert table.points.tolist() == [[0.1 + 0.2, 2.1e-9]]
    assert np.isnan(table.log_likelihood[0]) and np.isnan(table.derived[0, 0])
    assert (table.status[0], table.reason[0]) == ("error", "two\nlines, χ², ?")


def test_parameters_may_be_named_like_the_bookkeeping(tmp_path):
    store = open_store(tmp_path, names=("call", "status"), derived=("call_",))
    add(store, 7, rows=2)
    store.flush()
    stored = pq.read_table(tmp_path).to_pydict()
    assert stored["call"] == [7.0, 7.0] and stored["status_"] == [0.0, 1.0]
    assert stored["status"] == ["ok", "ok"] and stored["call__"] == [7, 7]


def test_extend_copies_a_table(tmp_path):
    source, copy = open_store(tmp_path / "source"), open_store(tmp_path / "copy")
    add(source, 4, rows=3)
    add(source, 5, rows=2)
    source.flush()
    copy.extend(source.table())
    assert pq.read_table(tmp_path / "copy") == pq.read_table(tmp_path / "source")


def test_threads_share_a_store_and_leave_few_files(tmp_path):
    store = open_store(tmp_path)
    threads = [
        threading.Thread(target=lambda k=k: [add(store, 10 * k + i, 150) for i in range(10)])
        for k in range(4)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    store.flush()
    assert len(np.unique(store.table().points, axis=0)) == pq.read_table(tmp_path).num_rows == 6000
    assert len(os.listdir(tmp_path)) == 2


def test_a_line_cut_short_is_dropped_and_written_over(tmp_path):
    path = tmp_path / "journal"
    path.write_bytes(b"[1]\n[2]\n[3, 0.")
    journal = Journal(path)
    assert journal.read() == [[1], [2]]
    journal.append([[4]])
    assert Journal(path).read() == [[1], [2], [4]]


WRITER = """
import pathlib, sys
from tests.runs.test_evaluations import add, open_store
store = open_store(pathlib.Path(sys.argv[1]))
for call in range(len(store), 100_000):
    add(store, call)
    print(call, flush=True)
"""


def test_a_killed_writer_loses_no_row_that_it_was_told_is_stored(tmp_path, pytestconfig):
    for lines in (3, 150):
        command = [sys.executable, "-c", WRITER, str(tmp_path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as writer:
            confirmed = [int(writer.stdout.readline()) for _ in range(lines)]
            writer.send_signal(signal.SIGKILL)
            confirmed += map(int, writer.stdout)
        in_parquet = pq.read_table(tmp_path)["call"].to_pylist()
        assert in_parquet == list(range(len(in_parquet)))
        calls = EvaluationStore(tmp_path, make_space()).table().call.tolist()
        assert calls == list(range(len(calls))) and calls[-1] - confirmed[-1] in (0, 1)


def test_a_damaged_part_is_named(tmp_path):
    open_store(tmp_path)
    (tmp_path / "part-00000.parquet").write_bytes(b"nonsense")
    with pytest.raises(InputError, match="part-00000.parquet is damaged"):
        open_store(tmp_path)
