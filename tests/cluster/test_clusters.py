"""The command against a Ray that is already there: on this machine, or behind a job server."""

import hashlib
import os
import shutil
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import pytest

from client_ray.cluster.submit.verify import evaluate_truth
from client_ray.runs.files import write_arrays
from client_ray.runs.folder import RunFolder
from tests.cluster.support import ray_cluster, wait_until

pytestmark = pytest.mark.slow


def test_nodes_come_and_go_in_mid_run_and_the_posterior_is_right(project):
    with ray_cluster(connect=False, num_cpus=1) as cluster:
        process = project.start_until(3, "run", "input.yaml")
        leaving = cluster.add_node(num_cpus=1, env_vars={"NODE_NAME": "leaving"})
        wait_until(lambda: project.calls()[-1][2] == "leaving")
        cluster.remove_node(leaving, allow_graceful=False)
        lost = project.calls()[-1][:2]
        cluster.add_node(num_cpus=1, env_vars={"NODE_NAME": "staying"})
        wait_until(lambda: project.calls()[-1][2] == "staying")
        project.allow(np.inf)
        assert "the Ray running on this machine" in project.finish(process, 0)

        assert lost in project.stored() and project.summary()["failures"] == 0
        project.assert_accounted_for(lost_in_flight=1, repeats=2)
        project.assert_posterior_is_right()

        calls = len(project.calls())
        points = np.array([[3.0, 3.0], lost, [1.0, 1.0], [3.0, 3.0]])
        truth = evaluate_truth(RunFolder(project.run_folder), points)
    assert truth.log_likelihood[[0, 2, 3]].tolist() == [-2, 0, -2]
    assert truth.purpose[0] == "verify" and len(project.calls()) == calls + 2
    # The second node takes part only if it has loaded while a point still waits.
    project.assert_accounted_for(lost_in_flight=1, repeats=(3, 4))


def test_a_submitted_run_outlives_its_command_and_its_results_come_back(project, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = ("run", "input.yaml", f"--address=http://127.0.0.1:{port}", "--evaluators=1")
    with ray_cluster(connect=False, num_cpus=1, include_dashboard=True, dashboard_port=port):
        process = project.start_until(4, *command)
        process.terminate()
        assert "goes on" in project.finish(process, 130)
        assert "Running" in project.run("status", "runs/input")
        assert "Another run" in project.run(*command, "--force", status=2)
        # As on another laptop, which has no record of the run.
        shutil.rmtree(Path.home() / ".client-ray")
        assert "--address" in project.run("stop", "runs/input", status=2)
        project.run("stop", "runs/input", command[2])
        assert len(RunFolder(project.run_folder).evaluations) == 4

        # The head's copy is not needed: the folder travels with the resumed run.
        shutil.rmtree(Path.home() / "client-ray-runs")
        large = project.run_folder / "outputs" / "call-99999.npz"
        noise = np.frombuffer(np.random.default_rng(0).bytes(101 << 20), np.uint8)
        write_arrays(large, {"more than Ray takes in one request": noise})
        digest = hashlib.sha256(large.read_bytes()).digest()
        process = project.start_until(8, *command, "--resume")
        large.unlink()
        process.kill()
        project.finish(process, -signal.SIGKILL)
        project.allow(np.inf)
        assert "Converged" in project.run(*command, "--resume")
        logs = list(Path(os.environ["RAY_TMPDIR"], "ray/session_latest/logs").iterdir())
        assert logs and sum(path.stat().st_size for path in logs) < noise.size / 4
        assert not list(Path.home().glob("client-ray-runs/*.zip"))
    assert hashlib.sha256(large.read_bytes()).digest() == digest
    assert not (project.run_folder / "remote.json").exists()
    project.assert_accounted_for(lost_in_flight=1, repeats=1)
    project.assert_posterior_is_right()


def test_a_driver_that_rays_memory_monitor_kills_ends_in_a_sentence(project):
    monitor = {"memory_monitor_refresh_ms": 2000, "memory_usage_threshold": 0.001}
    with ray_cluster(connect=False, num_cpus=1, _system_config=monitor):
        output = project.run("run", "input.yaml", status=1)
    assert "The node ran out of memory." in output and len(output.splitlines()) < 10
