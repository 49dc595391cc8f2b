"""The command from start to end, on a private Ray."""

import os
import re
import signal
import subprocess

import numpy as np
import psutil
import pytest
from getdist import loadMCSamples
from scipy.integrate import quad

from client_ray.runs.folder import RunFolder
from tests.cluster.support import wait_until

REDSHIFTS = (0.3, 1.0, 2.0)
DISTANCES = (1200.0, 3400.0, 5300.0)
CLASS_INPUT = """
theory:
  classy:
likelihood:
  distances:
    external: import_module('distances').log_likelihood
    requires: {angular_diameter_distance: {z: [0.3, 1.0, 2.0]}}
params:
  H0: {prior: {min: 50, max: 90}, ref: {dist: norm, loc: 69, scale: 2}}
  Omega_m: {prior: {min: 0.1, max: 0.6}, ref: {dist: norm, loc: 0.3, scale: 0.03}}
  age:
"""
CLASS_LIKELIHOOD = f"""
import numpy as np

def log_likelihood(_self=None):
    z = np.array({REDSHIFTS})
    comoving = _self.provider.get_angular_diameter_distance(z) * (1 + z)
    return -0.5 * np.sum((comoving / np.array({DISTANCES}) - 1) ** 2) / 0.02**2
"""


def flat_universe_quantiles(levels):
    """Of H0 and Omega_m, from Friedmann's equation on a grid."""
    hubble, matter = np.linspace(60, 82, 400), np.linspace(0.15, 0.5, 400)
    reach = np.array(
        [
            [quad(lambda z, m=m: (m * (1 + z) ** 3 + 1 - m) ** -0.5, 0, z)[0] for z in REDSHIFTS]
            for m in matter
        ]
    )
    model = 299792.458 / hubble[:, None, None] * reach
    density = np.exp(-0.5 * ((model / DISTANCES - 1) ** 2).sum(axis=2) / 0.02**2)
    marginals = {"H0": (hubble, density.sum(axis=1)), "Omega_m": (matter, density.sum(axis=0))}
    return {
        name: np.interp(levels, (weights.cumsum() - weights / 2) / weights.sum(), grid)
        for name, (grid, weights) in marginals.items()
    }


@pytest.mark.slow
def test_a_run_through_class_gives_friedmanns_posterior_and_leaves_nothing_behind(project):
    pytest.importorskip("classy")
    (project.path / "input.yaml").write_text(CLASS_INPUT)
    (project.path / "distances.py").write_text(CLASS_LIKELIHOOD)
    output = project.run("run", "input.yaml")

    assert not project.processes()
    assert "private Ray" in output and "Converged" in output
    assert not re.search("tensorflow|raylet|absl|\x1b", output, re.IGNORECASE)
    assert (project.run_folder / "report.html").exists()
    samples = loadMCSamples(str(project.run_folder / "chains" / "posterior"), no_cache=True)
    for name, exact in flat_universe_quantiles([0.16, 0.84]).items():
        found = np.quantile(samples[name], [0.16, 0.84])
        assert np.abs(found - exact).sum() / np.ptp(exact) < 0.1
    assert 12.5 < samples["age"].mean() < 14.5

    spent = project.summary()["evaluations"]
    assert "made again, and agrees" in project.run("run", "input.yaml", "--resume")
    assert "Converged" in project.run("status", "runs/input")
    assert len(RunFolder(project.run_folder).evaluations) == spent


def test_a_broken_set_up_is_bad_input_and_leaves_no_folder(project):
    project.write_module("raise FileNotFoundError('no [bold]data.txt')")
    assert "no [bold]data.txt" in project.run("run", "input.yaml", status=2)
    assert not (project.path / "runs").exists() and not project.processes()


@pytest.mark.slow
def test_a_run_loses_only_points_in_flight_however_it_is_ended(project):
    command = ("run", "input.yaml", "--resume", "--evaluators=1", "--set=initial_points=40")

    def interrupt(end, status):
        stored = len(RunFolder(project.run_folder).evaluations) if project.calls() else 0
        process = project.start_until(len(project.calls()) + 4, *command)
        wait_until(lambda: len(project.stored()) == stored + 4)
        end(process)
        output = project.finish(process, status)
        if status != -signal.SIGKILL:
            assert not project.processes() and "--resume" in output
        wait_until(lambda: not project.processes())
        assert len(project.stored()) == stored + 4

    def stop_from_another_terminal(process):
        assert "Another run" in project.run(*command, status=2)
        assert "Running" in project.run("status", "runs/input")
        project.run("stop", "runs/input")

    def cut_the_power(process):
        for victim in project.processes():
            victim.kill()

    interrupt(lambda process: os.killpg(process.pid, signal.SIGINT), 130)
    interrupt(lambda process: process.terminate(), 130)
    interrupt(stop_from_another_terminal, 130)
    interrupt(lambda process: process.kill(), -signal.SIGKILL)
    interrupt(lambda process: project.processes("ray::Driver")[0].kill(), 1)
    interrupt(cut_the_power, -signal.SIGKILL)

    project.write_module("b += 1")
    assert "ellipse.py" in project.run(*command, status=2)
    project.write_module("pass")

    project.allow(np.inf)
    process = project.start(*command)
    wait_until(lambda: project.processes("ray::TrainerHost.call"))[0].kill()
    project.finish(process, 0)
    project.assert_accounted_for(lost_in_flight=6, repeats=6)
    project.assert_posterior_is_right()


@pytest.mark.slow
def test_a_run_ends_early_when_nearly_every_point_fails(project):
    project.write_module("if made > 1: raise ArithmeticError('shooting failed')")
    assert "shooting failed" in project.run("run", "input.yaml", status=1)
    project.assert_accounted_for()
    assert len(project.calls()) < 300


@pytest.fixture
def small_disk(project):
    disk = project.run_folder.parent
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "none", disk]
    if os.geteuid() or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small disk")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_resumes(project, small_disk):
    process = project.start_until(5, "run", "input.yaml", "--evaluators=1")
    wait_until(lambda: len(project.stored()) == 5)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "filler").write_bytes(bytes(psutil.disk_usage(str(small_disk)).total))
    project.allow(np.inf)
    assert "disk is full" in project.finish(process, 1)
    assert len(project.stored()) >= 5

    (small_disk / "filler").unlink()
    project.run("run", "-o", "runs/input", "--resume")
    # What the disk had no room for may be asked again.
    project.assert_accounted_for(lost_in_flight=2, repeats=(1, 2, 3))
    project.assert_posterior_is_right()


@pytest.mark.slow
def test_a_limited_run_goes_on_is_refined_and_is_reused(project):
    output = project.run("run", "input.yaml", "--max-evaluations=25", status=3)
    assert "Not converged" in output and len(project.calls()) <= 25
    assert (project.run_folder / "chains" / "posterior.txt").exists()
    project.run("run", "input.yaml", "--resume")
    spent = len(project.calls())

    project.run("refine", "runs/input", "--tails=5")
    folder = RunFolder(project.run_folder)
    assert folder.settings.kappa == 5 and len(project.calls()) > spent
    project.assert_accounted_for(repeats=2)

    spent = len(project.calls())
    output = project.run("run", "input.yaml", "-o", "again", "--set=reuse=runs/input")
    assert f"Reused {spent} calls of" in output
    summary = RunFolder(project.path / "again").read_summary()
    assert summary.reused == spent and summary.evaluations == len(project.calls()) - spent


SCRIPT = """
import numpy as np, client_ray

WIDTH = 2.0

def parabola(x, y):
    return -0.5 * (x**2 + (y / WIDTH) ** 2)

surrogate = client_ray.run(parabola, {"x": (-8, 8), "y": (-16, 16)}, seed=1)
points = np.array([[0.0, 0.0], [1.0, -2.0]])
assert surrogate.parameters == ["x", "y"]
np.testing.assert_allclose(surrogate.log_likelihood(points), [0, -1], atol=0.05)
again = client_ray.load("runs/parabola")
np.testing.assert_allclose(again.gradient(points)[1], [-1, 0.5], atol=0.1)
"""


@pytest.mark.slow
def test_a_script_runs_a_function_with_no_main_guard(project):
    (project.path / "script.py").write_text(SCRIPT)
    assert "Converged" in project.run(program=["script.py"])
    assert not project.processes()
    assert "client_ray.run" in project.run("refine", "runs/parabola", status=2)
