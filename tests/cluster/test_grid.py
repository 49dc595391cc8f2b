"""A grid through the real command, on a theory code that records its calls."""

import csv
import re
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import pytest

from client_ray.cluster.submit import control
from tests.cluster.support import ray_cluster, wait_until

pytestmark = pytest.mark.slow

CODE = """
import pathlib, time
import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

class Curve(Theory):
    params = {"a": None, "b": None}

    def calculate(self, state, want_derived=True, a=0, b=0):
        time.sleep(0.05)
        state["curve"] = np.exp(np.array([a + b, a - b]) / 10)
        with pathlib.Path(RECORD).open("a") as file:
            file.write(f"{a} {b}\\n")

    def get_curve(self):
        return self.current_state["curve"]

class Data(Likelihood):
    measured: list = [0, 0]

    def get_requirements(self):
        return {"curve": None}

    def logp(self, **_):
        return -np.sum((10 * np.log(self.provider.get_curve()) - self.measured) ** 2) / 2
"""
GRID = """
defaults:
  theory: {curves.Curve: {python_path: .}}
  params: {a: {prior: {min: -9, max: 9}, ref: [0, 1]}, b: 0}
models:
  plain: {tags: []}
  b: {params: {b: {prior: {min: -9, max: 9}, ref: [0, 1]}}}
datasets:
  first: {likelihood: {curves.Data: {python_path: ., measured: [1, -1]}}}
  second: {likelihood: {curves.Data: {python_path: ., measured: [1.2, -1]}}}
  broken: {likelihood: {curves.Data: {python_path: ., measured: [1, 2, 3]}}}
groups:
  main: {models: [plain, b], datasets: [first]}
"""


@pytest.fixture
def calls(project, tmp_path):
    (record := tmp_path / "theory").touch()
    (project.path / "curves.py").write_text(CODE.replace("RECORD", repr(str(record))))
    (project.path / "grid.yaml").write_text(GRID)
    return lambda: record.read_text().splitlines()


def results(project):
    with (project.path / "runs/grid/results.csv").open() as file:
        return {row["name"]: row for row in csv.DictReader(file)}


def progress(project):
    return control.read_progress(project.path / "runs/grid").doing


def assert_the_first_data_are_fitted(rows):
    """a + b = 1 and a − b = −1, each ± 1."""
    plain, free = rows["base_first"], rows["base_b_first"]
    found = [float(row[key]) for row in (plain, free) for key in ("a.mean", "a.sd", "chi2")]
    assert found == pytest.approx([0, 0.5**0.5, 2, 0, 0.5**0.5, 0], abs=0.05)
    assert float(free["delta_chi2"]) == pytest.approx(-2, abs=0.1)
    assert float(free["log_evidence"]) == pytest.approx(np.log(np.pi / 18**2), abs=0.1)


def test_a_grid_is_killed_resumed_and_extended_and_pays_once(project, calls):
    process = project.start("run", "grid.yaml", "--evaluators=1")
    wait_until(lambda: (project.path / "runs/grid/base_first/outputs").exists(), 400)
    assert "Running: 1 of 2 jobs" in project.run("status", "runs/grid/base_first")
    process.kill()
    project.finish(process, -signal.SIGKILL)
    wait_until(lambda: not project.processes())
    assert "base_b_first: converged" in project.run("status", "runs/grid")
    assert "already holds" in project.run("run", "grid.yaml", status=2)

    before = calls()
    project.run("run", "--resume", "-o", "runs/grid", "--evaluators=1")
    assert_the_first_data_are_fitted(rows := results(project))
    # One stored call tests the theory code, and one may have been in flight.
    assert sum(call in before for call in calls()[len(before) :]) <= 2
    assert int(rows["base_first"]["theory_calls"]) < int(rows["base_b_first"]["theory_calls"])

    before = calls()
    more = "  more: {models: [b], datasets: [second, broken]}\n"
    (project.path / "grid.yaml").write_text(GRID + more)
    output = project.run("run", "grid.yaml", "--resume", "--evaluators=1", status=1)
    assert re.search(r"base_b_second: converged.* [1-9]\d reused", output)
    assert "base_b_broken failed" in output
    assert_the_first_data_are_fitted(rows := results(project))
    assert float(rows["base_b_second"]["b.mean"]) == pytest.approx(1.1, abs=0.05)
    assert int(rows["base_b_second"]["theory_calls"]) < 16  # Less than a check of its own.
    assert "broadcast" in rows["base_b_broken"]["note"]
    assert (project.path / "runs/grid/base_b_second/report.html").exists()


def test_a_submitted_grid_runs_side_by_side_and_comes_back(project, calls, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with ray_cluster(connect=False, num_cpus=8, include_dashboard=True, dashboard_port=port):
        process = project.start("run", "grid.yaml", f"--address=http://127.0.0.1:{port}")
        wait_until(lambda: "2 are running" in progress(project), 400)
        project.finish(process, 0)
    assert_the_first_data_are_fitted(results(project))
    assert not (project.path / "runs/grid/remote.json").exists()
