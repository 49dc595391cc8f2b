import json

import numpy as np
import pytest

from client_ray.runs.folder import RunFolder
from tests.finished import client_ray_says, cut_chi2, cut_draws, finished_run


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


def write_montepython(folder, temperature):
    """As `-T` leaves it. MontePython has Gaussian priors in its likelihoods, so they heat too."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    draws = rng.uniform([0, -4, -0.007], [6, 3.5, 0.006], (3_000_000, 3))
    draws = draws[draws[:, 0] + draws[:, 1] < 3.5]
    stated = (cut_chi2(*draws.T) + (draws[:, 1] - 0.5) ** 2) / (2 * temperature)
    rows = np.column_stack([np.ones(len(draws)), stated, draws / [1, 1, 1e-3]])
    np.savetxt(
        folder / "old__1.txt", rows[rng.random(len(rows)) < np.exp(-stated)][:30_000], "%.6g"
    )
    (folder / "old_.paramnames").write_text("a\nb\nc\n")
    (folder / "log.param").write_text("data.parameters['c'] = [0, -20, 20, 1, 1e-3, 'nuisance']")
    return folder


def test_a_tempered_chain_of_montepython_is_noticed_and_can_be_cooled(tmp_path):
    run = finished_run("cut", tmp_path)
    hot, plain = write_montepython(tmp_path / "hot", 2), write_montepython(tmp_path / "plain", 1)
    assert "with -T 2." in client_ray_says("compare", run, hot, "a", status=2)
    for arguments in ([hot, "--temperature", 2], [plain]):
        client_ray_says("compare", run, *arguments, "a")
        assert json.loads((run / "comparison.json").read_text())["cm68"] < 0.06


def test_a_chain_of_other_parameters_is_refused(tmp_path):
    write_reference(tmp_path / "old", "x y z", cut_draws(100))
    said = client_ray_says("compare", finished_run("cut", tmp_path), tmp_path / "old", status=2)
    assert "it has x, y, z" in said
