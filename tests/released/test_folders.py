"""A run folder of any released format opens whole, serves every command and resumes."""

import json
import runpy
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest
from getdist import loadMCSamples

import client_ray
from tests.finished import client_ray_says, worst_cm68
from tests.released.folders import recorded, released_run, spectrum_posterior, toy_posterior

RUNS = ["finished", "stopped", "many_fast", "paper", "outputs", "outputs_stopped"]
LOCAL = ["--address=local", "--evaluators=1"]


def assert_same(found, expected):
    # The network runs in single precision, whose rounding differs between processors.
    finite = np.abs(np.array(expected, float)[np.isfinite(expected)])
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4 * min(finite.max(), 1))


def stored(run):
    table = pq.read_table(run / "evaluations").to_pydict()
    names = client_ray.load(run).parameters
    return list(zip(*(table[name] for name in names), strict=True))


def summary_of(run):
    return json.loads((run / "summary.json").read_text())


@pytest.mark.parametrize("name", RUNS)
def test_it_loads_to_the_numbers_that_the_release_gave(name, tmp_path):
    surrogate, expected = client_ray.load(released_run(name, tmp_path)), recorded(name)
    x = np.array(expected["x"])
    assert surrogate.parameters == expected["parameters"]
    assert surrogate.learned(x).tolist() == expected["learned"]
    assert_same(surrogate.log_prior(x), expected["log_prior"])
    assert np.isneginf(surrogate.log_likelihood(x)[np.isneginf(expected["log_likelihood"])]).all()
    # Outside the learned region the numbers were never promised to mean anything.
    learned = np.array(expected["learned"])
    x = x[learned]
    for member in ("log_likelihood", "gradient", "error"):
        assert_same(getattr(surrogate, member)(x), np.array(expected[member])[learned])
    assert_same(surrogate.hessian(x[:1]), expected["hessian"])
    assert_same(surrogate.tensor_log_likelihood(x[:1]), surrogate.log_likelihood(x[:1]))
    derived = surrogate.derived(x)
    for column, values in expected["derived"].items():
        assert_same(derived[column], np.array(values)[learned])


@pytest.mark.parametrize(
    "name, state",
    [
        ("finished", "Converged"),
        ("stopped", "Stopped after"),
        ("paper", "by max_iterations"),
        ("outputs", "Converged"),
        ("outputs_stopped", "Stopped after"),
    ],
)
def test_status_stop_and_report_read_it(name, state, tmp_path):
    run = released_run(name, tmp_path)
    assert state in client_ray_says("status", run)
    assert "Nothing is running" in client_ray_says("stop", run)
    client_ray_says("report", run)
    assert f"{summary_of(run)['evaluations']:,} true" in (run / "report.html").read_text()


@pytest.mark.parametrize("name", ["finished", pytest.param("stopped", marks=pytest.mark.slow)])
def test_the_other_commands_write_their_documented_files(name, tmp_path):
    run, exact = released_run(name, tmp_path), toy_posterior()
    client_ray_says("sample", run, "-n", 4000)
    chain = loadMCSamples(str(run / "chains" / "sample"), no_cache=True)
    assert worst_cm68(chain.samples[:, :3], exact) < 0.1

    client_ray_says("profile", run, "offset")
    # With the mass at its bound, the distance has the prior of h, 0 ± 2.5, and an error of 1.
    offset, delta_chi2 = np.loadtxt(run / "profiles" / "offset.txt").T
    inner = np.abs(offset) < 1
    np.testing.assert_allclose(delta_chi2[inner], offset[inner] ** 2 * (4 + 1 / 7.25), atol=0.05)
    assert (run / "profiles" / "offset.png").exists()
    header = (run / "profiles" / "offset.points.txt").read_text().splitlines()[0]
    assert header == "# delta_chi2 true_delta_chi2 expected_error learned h mass offset"

    client_ray_says("evidence", run)
    evidence = json.loads((run / "evidence.json").read_text())
    assert evidence.keys() >= {"error", "sampling_error", "surrogate_error", "log_prior_mass"}
    assert evidence.keys() >= {"changed_priors", "warnings"}
    # L × prior is a normal density, of which the share `len(exact) / 400_000` is left.
    terms = np.array([[50, 0.5, -1], [0, 1, 0], [0, 0, 2], [20, 0, 0]])
    volume = (2 * np.pi) ** 1.5 / np.linalg.det(terms.T @ terms) ** 0.5 * len(exact) / 400_000
    assert evidence["log_evidence"] == pytest.approx(
        np.log(volume / (2 * np.pi * 0.5 * 0.05 * 6)), abs=0.05
    )

    client_ray_says("export", run)
    for file in ("cobaya.yaml", "montepython.param", "montepython.covmat", "saved_model"):
        assert (run / "export" / file).exists()
    exported = runpy.run_path(str(run / "export" / f"surrogate_{name}" / "surrogate.py"))["load"]()
    assert_same(exported.log_likelihood(exact[:5]), client_ray.load(run).log_likelihood(exact[:5]))


def test_compare_reads_its_chain(tmp_path):
    run, exact = released_run("finished", tmp_path), toy_posterior(20_000)
    rows = np.column_stack([np.ones((len(exact), 2)), exact])
    np.savetxt(tmp_path / "exact.1.txt", rows, header="weight minuslogpost h mass offset")
    client_ray_says("compare", run, tmp_path / "exact", "h")
    comparison = json.loads((run / "comparison.json").read_text())
    assert comparison["cm68"] < 0.1 and comparison.keys() >= {"cm95", "kl_rms", "parameters"}
    assert (run / "comparison.png").exists()


def test_a_run_that_learned_outputs_is_sampled_and_exported(tmp_path):
    run, exact = released_run("outputs", tmp_path), spectrum_posterior()
    client_ray_says("sample", run, "-n", 4000)
    for root in ("posterior", "sample"):
        assert worst_cm68(spectrum_chain(run, root), exact) < 0.1
    client_ray_says("export", run)
    exported = runpy.run_path(str(run / "export" / "surrogate_outputs" / "surrogate.py"))["load"]()
    x = exact[:5, :4]
    assert_same(exported.log_likelihood(x), client_ray.load(run).log_likelihood(x))


def spectrum_chain(run, root):
    chain = loadMCSamples(str(run / "chains" / root), no_cache=True)
    np.testing.assert_allclose(chain["power"], chain["area"] * chain["gain"], rtol=1e-5)
    return np.column_stack([chain[name] for name in ("height", "tilt", "gain", "dust", "area")])


@pytest.mark.slow
@pytest.mark.parametrize("name, source", [("finished", "toy.yaml"), ("outputs", "spectrum.yaml")])
def test_resuming_a_converged_run_costs_nothing(name, source, tmp_path, monkeypatch):
    run = released_run(name, tmp_path)
    before = stored(run)
    monkeypatch.chdir(tmp_path)
    for given in ([source], []):
        assert "Converged" in client_ray_says("run", *given, "--resume", "-o", run, *LOCAL)
    assert stored(run) == before


def assert_went_on(run, before):
    after = stored(run)
    assert after[: len(before)] == before and len(set(after)) == len(after)
    assert summary_of(run)["evaluations"] == len(after) > len(before)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, command",
    [
        ("stopped", ["run", "toy.yaml", "--resume", "-o", "stopped"]),
        ("finished", ["refine", "finished", "--accuracy=0.05"]),
    ],
)
def test_it_goes_on_to_the_right_posterior_and_keeps_its_points(
    name, command, tmp_path, monkeypatch
):
    run = released_run(name, tmp_path)
    before = stored(run)
    old_columns = pq.read_table(run / "evaluations").schema
    monkeypatch.chdir(tmp_path)
    client_ray_says(*command, *LOCAL, "--set=effective_samples=20000")
    assert_went_on(run, before)
    chain = loadMCSamples(str(run / "chains" / "posterior"), no_cache=True)
    assert worst_cm68(chain.samples[:, :3], toy_posterior()) < 0.1
    assert set(pq.read_table(run / "evaluations").schema) >= set(old_columns)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, command",
    [
        ("outputs_stopped", ["run", "spectrum.yaml", "--resume", "-o", "outputs_stopped"]),
        ("outputs", ["refine", "outputs", "--accuracy=0.05"]),
    ],
)
def test_a_run_that_learned_outputs_goes_on_with_its_calls(name, command, tmp_path, monkeypatch):
    run = released_run(name, tmp_path)
    before, calls = stored(run), summary_of(run)["theory_calls"]
    outputs = {path: path.read_bytes() for path in run.glob("outputs/call-*.npz")}
    monkeypatch.chdir(tmp_path)
    client_ray_says(*command, *LOCAL, "--set=effective_samples=20000")
    assert_went_on(run, before)
    assert outputs and all(path.read_bytes() == content for path, content in outputs.items())
    summary = summary_of(run)
    assert summary["method"]["learns"] == "outputs" and summary["theory_calls"] < calls + 100
    assert worst_cm68(spectrum_chain(run, "posterior"), spectrum_posterior()) < 0.1


@pytest.mark.slow
def test_a_run_with_many_fast_parameters_goes_on_from_its_stored_input(tmp_path):
    run = released_run("many_fast", tmp_path / "inputs").rename(tmp_path / "run")
    before = stored(run)
    client_ray_says("refine", run, *LOCAL, "--set=max_iterations=30", "--accuracy=0.05")
    assert_went_on(run, before)
    chain = loadMCSamples(str(run / "chains" / "posterior"), no_cache=True)
    # h keeps its prior, and each amplitude is 10 (h - 0.7) plus a unit normal.
    np.testing.assert_allclose(chain.std(["h", "f0"]), [0.01, 1.01**0.5], rtol=0.06)


@pytest.mark.slow
def test_a_functions_run_goes_on_under_the_papers_preset(tmp_path, monkeypatch):
    run = released_run("paper", tmp_path)
    if not summary_of(run)["versions"]["python"].startswith("{}.{}.".format(*sys.version_info)):
        pytest.skip("a function is known by its bytecode, which this Python compiles otherwise")
    monkeypatch.syspath_prepend(tmp_path)
    from function import BOUNDS, log_likelihood

    before = stored(run)
    result = client_ray.run(
        log_likelihood, BOUNDS, output=run, resume=True, address="local", max_iterations=3
    )
    assert result.summary.iterations == 3 and result.summary.method.learns == "likelihood"
    assert_went_on(run, before)
