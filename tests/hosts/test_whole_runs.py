"""Inputs of each kind through the real command, against posteriors known by other means."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from getdist import loadMCSamples

from client_ray.runs.chains import read_columns

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"
LEVELS = [0.025, 0.16, 0.84, 0.975]


def run(source):
    subprocess.run([sys.executable, "-m", "client_ray.cli", "run", source, "-o", "out"], check=True)
    return read_columns(Path("out/chains/posterior"))


def worst_credible_metric(columns, quantiles):
    metrics = []
    for name, exact in quantiles.items():
        off = np.abs(np.quantile(columns[name], LEVELS) - exact)
        metrics += [(off[i] + off[3 - i]) / (exact[3 - i] - exact[i]) for i in (0, 1)]
    return max(metrics)


@pytest.mark.skipif("MONTEPYTHON_PATH" not in os.environ, reason="needs MONTEPYTHON_PATH")
def test_montepython_reaches_its_reference(shared, write, load):
    source = shared / "problems" / "bao_sh0es.param"
    columns = run(source)
    reference = json.loads(source.with_suffix(".reference.json").read_text())["parameters"]
    quantiles = {name: entry["quantiles"] for name, entry in reference.items()}
    assert worst_credible_metric(columns, quantiles) <= 0.05
    assert json.loads(Path("out/summary.json").read_text())["evaluations"] <= 800
    assert loadMCSamples("out/chains/posterior", no_cache=True).ranges.getLower(
        "omega_b"
    ) == pytest.approx(0.018)

    problem = load(source)
    rows = np.random.default_rng(0).choice(len(columns["chi2"]), 60, replace=False)
    points = np.column_stack([columns[name][rows] for name in problem.space.names])
    truth = np.array([-2 * problem.evaluate(point).log_likelihood for point in points])
    assert np.mean(np.abs(truth - columns["chi2"][rows]) <= 0.2) >= 0.95


@pytest.mark.parametrize(
    ("example", "tolerance"), [("own_likelihood", 0.05), ("paper_config", 0.2)]
)
def test_the_decay_examples_against_a_grid(write, example, tolerance):
    columns = run(EXAMPLES / f"{example}.yaml")
    axes = {
        "amplitude": np.linspace(8, 12, 121),
        "lifetime": np.linspace(1.2, 3, 121),
        "background": np.linspace(0, 2, 121),
    }
    amplitude, lifetime, background = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    chi2 = ((background - 1) / 0.3) ** 2
    for time, count in enumerate([11.2, 6.8, 4.9, 3.1, 2.6, 1.7, 1.4, 1.4]):
        chi2 = chi2 + ((count - amplitude * np.exp(-time / lifetime) - background) / 0.3) ** 2
    density = np.exp(-chi2 / 2) / lifetime
    quantiles = {}
    for index, (name, axis) in enumerate(axes.items()):
        marginal = density.sum(axis=tuple({0, 1, 2} - {index})) / density.sum()
        quantiles[name] = np.interp(LEVELS, marginal.cumsum() - marginal / 2, axis)
    quantiles["half_life"] = np.log(2) * quantiles["lifetime"]
    assert worst_credible_metric(columns, quantiles) <= tolerance


def test_the_function_example_has_the_exact_moments(write):
    subprocess.run([sys.executable, EXAMPLES / "python_function.py"], check=True)
    chain = read_columns(Path("runs/log_likelihood/chains/posterior"))
    x, residual = chain["x"], chain["y"] - chain["x"] ** 2
    moments = [x.mean(), x.std(), residual.mean(), residual.std()]
    np.testing.assert_allclose(moments, [0, 1, 0, 0.5], atol=0.04)
