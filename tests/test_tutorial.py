"""The tutorial, in a Jupyter kernel, with CLASS and Ray."""

import csv
import shutil
from pathlib import Path

import cobaya
import numpy as np
import pytest

import client_ray

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
def test_the_notebook_runs_and_its_results_are_right(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    for name in ("tutorial.yaml", "distances.py", "grid.yaml"):
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(EXAMPLES / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=1200).execute()
    nbformat.write(notebook, "executed.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3

    base, both = client_ray.load("runs/base"), client_ray.load("runs/ladder")
    assert base.converged and both.converged
    assert both.summary.theory_calls < base.summary.theory_calls

    # Both posteriors are nearly normal, so the second is the first times the ladder's.
    first, second = base.samples(), both.samples()
    weights = np.array([first.std("H0"), 1.3]) ** -2
    mean, sigma = np.average([first.mean("H0"), 73.2], weights=weights), weights.sum() ** -0.5
    assert [second.mean("H0"), second.std("H0")] == pytest.approx([mean, sigma], abs=0.15 * sigma)

    best = both.best_fit()
    with cobaya.get_model("runs/ladder.yaml") as model:
        point = [best[name] for name in both.parameters]
        truth = model.loglikes(point, as_dict=True, return_derived=False)
    for name, log_likelihood in truth.items():
        assert best[f"chi2__{name}"] == pytest.approx(-2 * log_likelihood, abs=0.2)

    assert_the_stored_outputs_are_those_of_class(base)
    assert_the_grid_is_right()


def assert_the_stored_outputs_are_those_of_class(run):
    chain, z = run.posterior_points(), [0.3, 1, 2.5]
    points, age = chain[:30], run.derive("age")
    hubble, bands = run.output("Hubble", points, z), run.bands("Hubble", z)
    true = []
    with cobaya.get_model("tutorial.yaml") as model:
        model.add_requirements({"Hubble": {"z": z}, "age": None})
        for point in points:
            model.loglikes(point)
            true.append([model.provider.get_param("age"), *model.provider.get_Hubble(z)])
    true = np.array(true)
    misses = np.column_stack([age.values[:30], hubble.values]) - true
    assert (np.abs(misses) < 0.05 * true.std(axis=0)).all()
    assert np.sqrt(np.mean((misses[:, 1:] / hubble.errors) ** 2)) < 3
    assert np.mean((bands.quantiles[0] < true[:, 1:]) & (true[:, 1:] < bands.quantiles[4])) > 0.85


def assert_the_grid_is_right():
    with open("runs/grid/results.csv") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    assert [row["converged"] for row in rows.values()] == ["True"] * 4
    # With w free, every measurement is met exactly.
    lcdm, free = rows["base_cmb_ladder"], rows["base_w_cmb_ladder"]
    assert float(free["chi2"]) == pytest.approx(0, abs=0.1) and free["nested"] == lcdm["name"]
    assert float(free["H0.mean"]) == pytest.approx(73.2, abs=0.15)
    calls = {name: int(row["theory_calls"]) for name, row in rows.items()}
    assert calls["base_cmb"] < calls["base_w_cmb"]
