"""The tutorial, in a Jupyter kernel, with CLASS and Ray."""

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

    for name in ("tutorial.yaml", "distances.py"):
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
