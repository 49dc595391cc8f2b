import json

import numpy as np
import pytest

from client_ray.runs.folder import RunFolder
from tests.finished import client_ray_says, cut_draws, finished_run


def write_reference(root, names, draws):
    rows = np.column_stack([np.ones((len(draws), 2)), draws])
    np.savetxt(f"{root}.1.txt", rows, fmt="%.6g", header=f"weight minuslogpost {names}")


def test_a_shift_in_one_parameter_is_measured_and_plotted(tmp_path):
    run, draws = finished_run("cut", tmp_path), cut_draws(30_000)
    half_interval = np.ptp(np.quantile(draws[:, 2], [0.16, 0.84])) / 2
    write_reference(tmp_path / "old", "a beta c", draws + [0, 0, 0.5 * half_interval])
    said = client_ray_says("compare", run, tmp_path / "old", "--rename", "beta=b")
    record = json.loads((run / "comparison.json").read_text())
    found = {name: metrics["cm68"] for name, metrics in record["parameters"].items()}
    assert found == pytest.approx({"a": 0, "b": 0, "c": 0.5}, abs=0.06)
    assert f"Worst CM68 {found['c']:.3f} (c)" in said and "Warning" not in said
    assert (run / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_an_unconverged_run_and_a_chain_beyond_its_reach_are_flagged(tmp_path):
    folder = RunFolder(finished_run("cut", tmp_path))
    folder.write_summary(folder.read_summary().model_copy(update={"converged": False}))
    write_reference(tmp_path / "old", "a b c", cut_draws(3000) * [1, 1, 20])
    said = client_ray_says("compare", folder.path, tmp_path / "old", "a")
    assert "has not converged" in said and "do not reach" in said


def test_a_chain_of_other_parameters_is_refused(tmp_path):
    write_reference(tmp_path / "old", "x y z", cut_draws(100))
    said = client_ray_says("compare", finished_run("cut", tmp_path), tmp_path / "old", status=2)
    assert "it has x, y, z" in said
