"""A change that no file shows is found by a stored call, and its refusal loses nothing."""

import hashlib
import os

import pytest

from client_ray.runs.folder import RunFolder

pytestmark = pytest.mark.slow

INPUT = """
theory:
  ruler.Ruler:
likelihood:
  lengths:
    external: "lambda _self: -50 * ((_self.provider.get_lengths() - [%s, 2]) ** 2).sum()"
    requires: lengths
params:
  a: {prior: {min: -2, max: 4}, ref: {dist: norm, loc: 1, scale: 0.1}}
  b: {prior: {min: -2, max: 4}, ref: {dist: norm, loc: 2, scale: 0.1}}
"""
THEORY = """
import os, time
import numpy as np
from cobaya.theory import Theory
from calibration import GAIN

class Ruler(Theory):
    params = {"a": None, "b": None}

    def calculate(self, state, want_derived=True, a=0, b=0):
        time.sleep(0.05)
        state["lengths"] = np.array([a, b]) * GAIN * float(os.environ["RULER_UNIT"])

    def get_lengths(self):
        return self.current_state["lengths"]
"""


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name[0] != ".")
    return {file: hashlib.sha256(file.read_bytes()).digest() for file in files}


def test_resume_refine_and_reuse_ask_the_code_itself(project, monkeypatch, tmp_path):
    (project.path / "input.yaml").write_text(INPUT % 1)
    (project.path / "other.yaml").write_text(INPUT % 1.05)
    (project.path / "ruler.py").write_text(THEORY)
    (helper := tmp_path / "site" / "calibration.py").parent.mkdir()
    helper.write_text("GAIN = 1")
    monkeypatch.setenv("PYTHONPATH", str(helper.parent), prepend=os.pathsep)
    monkeypatch.setenv("RULER_UNIT", "1")
    quick = ("--evaluators=1", "--set=accuracy=0.2", "--set=effective_samples=1000")
    project.run("run", "input.yaml", *quick)
    before, paid = contents(project.run_folder), project.summary()["theory_calls"]

    output = project.run("run", "input.yaml", "--resume", *quick)
    assert "A stored call was made again, and agrees." in output and "Converged" in output
    assert contents(project.run_folder) == before

    reuse = ("run", "other.yaml", "-o", "other", "--set=reuse=runs/input", *quick)
    output = project.run(*reuse)
    assert f"Reused the theory code's outputs in {paid} calls of {project.run_folder}." in output
    assert "A stored call was made again, and agrees." in output
    before |= contents(other := project.path / "other")
    assert RunFolder(other).read_summary().reused == paid

    monkeypatch.setenv("RULER_UNIT", "1.01")  # A fifth of σ.
    for command in (("run", "input.yaml", "--resume"), ("refine", "other")):
        assert "and is now" in project.run(*command, "--evaluators=1", status=2)
    monkeypatch.setenv("RULER_UNIT", "1")
    helper.write_text("GAIN = 1.01")
    assert f"the content of {helper}" in project.run(*reuse, "--force", status=2)
    assert contents(project.run_folder) | contents(other) == before
