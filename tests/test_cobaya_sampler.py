"""`cobaya-run` and `cobaya.run` with client-ray as the sampler, on real Ray."""

import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from cobaya import load_samples
from getdist import loadMCSamples

INPUT = """
likelihood:
  first: 'lambda x: -0.5 * (x - 1)**2'
  second: 'lambda x, y: -0.5 * (y - x)**2'
params:
  x: {prior: {dist: norm, loc: 0, scale: 1}, latex: \\xi}
  y: {prior: [-20, 20], ref: [0, 1]}
  total: {derived: 'lambda x, y: x + y'}
prior: {tilt: 'lambda x: x'}
sampler:
  client_ray: {accuracy: 0.1, effective_samples: 8000}
output: chains/mine
"""
SCRIPT = """
import cobaya, numpy as np

centre = 2.0
info = {
    "likelihood": {"bell": lambda x, y: -0.5 * ((x - centre) ** 2 + y**2)},
    "params": {"x": [-9, 9, 0, 1], "y": [-9, 9, 0, 1], "x2": {"derived": lambda x: 2 * x}},
    "prior": {"own": lambda x: -0.5 * x**2},
    "sampler": {"client_ray": {"accuracy": 0.1, "effective_samples": 8000}},
}
products = cobaya.run(info)[1].products()
assert products["surrogate"].parameters == ["x", "y"]
np.save("chain.npy", products["sample"][["x", "x2", "y", "chi2"]].to_numpy())
"""


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    print(done.stdout, done.stderr)
    return done.stdout + done.stderr


@pytest.mark.slow
def test_cobaya_run_writes_cobayas_usual_chain(tmp_path):
    (tmp_path / "in.yaml").write_text(INPUT)
    command = ["-m", "cobaya", "run", "in.yaml", "--no-mpi"]
    assert "Converged" in python(tmp_path, *command)
    root = str(tmp_path / "chains" / "mine")
    # x is normal with mean 1 and variance 1/2, and y is x plus a unit normal.
    samples = loadMCSamples(root, no_cache=True)
    assert samples.getParamNames().parWithName("x").label == r"\xi"
    np.testing.assert_allclose(samples.mean(["x", "y", "total"]), [1, 1, 2], atol=0.08)
    np.testing.assert_allclose(samples.cov(["x", "y"]), [[0.5, 0.5], [0.5, 1.5]], rtol=0.1)
    (chain,) = load_samples(root)
    assert np.std(chain["chi2__first"] - (chain["x"] - 1) ** 2) < 0.2
    np.testing.assert_allclose(chain["minuslogprior__tilt"], -chain["x"], atol=1e-6)

    summary = tmp_path / "chains" / "mine.client-ray" / "summary.json"
    spent = json.loads(summary.read_text())["evaluations"]
    assert "Delete the previous output" in python(tmp_path, *command)
    assert "Converged" in python(tmp_path, *command, "--resume")
    assert json.loads(summary.read_text())["evaluations"] == spent


@pytest.mark.slow
def test_the_chain_s_files_give_the_verdict(tmp_path):
    gaps = INPUT.replace("'lambda x, y: x + y'", "'lambda x: np.sqrt(x)'")
    command, root = ["-m", "cobaya", "run", "in.yaml", "--no-mpi"], tmp_path / "chains" / "mine"
    for limit, flags, converged in ((1, [], False), (50, ["--resume"], True)):
        (tmp_path / "in.yaml").write_text(gaps.replace("0.1,", f"0.1, max_iterations: {limit},"))
        python(tmp_path, *command, *flags)
        checkpoint = yaml.safe_load(root.with_suffix(".checkpoint").read_text())
        assert checkpoint == {"sampler": {"client_ray": {"converged": converged}}}
        samples = loadMCSamples(str(root), no_cache=True)
        assert samples.label == (None if converged else "NOT CONVERGED")
    assert samples.getMargeStats().parWithName("x").mean == pytest.approx(1, abs=0.08)


def test_a_bad_setting_is_refused(tmp_path):
    (tmp_path / "in.yaml").write_text(INPUT.replace("accuracy: 0.1", "accuracy: -1"))
    assert "'accuracy' cannot be -1" in python(
        tmp_path, "-m", "cobaya", "run", "in.yaml", "--no-mpi"
    )


@pytest.mark.slow
def test_a_script_with_live_functions(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert "Converged" in python(tmp_path, "script.py")
    x, x2, y, chi2 = np.load(tmp_path / "chain.npy").T
    np.testing.assert_allclose([x.mean(), x.var(), y.mean(), y.var()], [1, 0.5, 0, 1], atol=0.08)
    assert np.std(x2 - 2 * x) < 0.05 and np.std(chi2 - (x - 2) ** 2 - y**2) < 0.1
