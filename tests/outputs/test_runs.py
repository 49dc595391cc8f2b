"""Whole runs that learn the outputs of a Cobaya theory, and share its calls."""

from pathlib import Path

import numpy as np
import pytest

import client_ray
from client_ray.errors import InputError
from tests.finished import client_ray_says
from tests.outputs.spectrum import run, worst_cm

FIXED_TILT = [("tilt: {prior", "tilt: 0.6 # {prior")]


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_few_calls_give_the_posterior_across_a_resume_and_fewer_that_of_other_data(tmp_path):
    calls = []
    # Rounding differs between processors, so a seed fixes no count, and one check in ten may fail.
    for seed in range(3):
        old, new = tmp_path / f"first{seed}", tmp_path / f"second{seed}"
        assert run(old.name, seed=seed, max_iterations=1).limit == "max_iterations"
        first = run(old.name, seed=seed)
        assert first.converged and first.method.learns == "outputs"
        assert worst_cm(old, 3.0) < 0.05

        second = run(new.name, "level: 3.3", seed=seed, reuse=str(old))
        assert second.converged and second.reused == first.theory_calls
        assert worst_cm(new, 3.3) < 0.05 < 0.3 < worst_cm(new, 3.0)
        calls.append([first.theory_calls, second.theory_calls])
    assert (np.median(calls, axis=0) <= [60, 30]).all(), calls


def test_a_likelihood_that_reads_the_theory_itself_cannot_be_forced_onto_outputs():
    with pytest.raises(InputError, match="`learn: outputs` cannot be used, because"):
        run("forced", "peeks: true", learn="outputs")


@pytest.mark.slow
def test_such_a_likelihood_is_learned_directly_and_the_run_says_why():
    method = run("direct", "peeks: true", max_iterations=1, effective_samples=100).method
    assert method.learns == "likelihood" and "stored outputs" in method.reason


@pytest.mark.slow
def test_a_model_takes_the_calls_of_a_larger_one_and_none_of_another_theory():
    larger = run("larger")
    nested = run("nested", edits=FIXED_TILT, lenders=["larger"])
    assert nested.converged and nested.reused == larger.theory_calls

    x = np.linspace(1, 4, 30)
    height, gain = np.meshgrid(np.linspace(0.2, 6, 2000), np.linspace(0.75, 1.25, 61))
    spectrum = gain[..., None] * (height[..., None] * (1 + x) ** 0.6 + 0.36)
    chi2 = np.sum(((spectrum - 3 * x**0.5) / 1.5) ** 2, axis=-1) + ((gain - 1) / 0.05) ** 2
    mean = np.average(height, weights=np.exp(-chi2 / 2))
    sigma = np.average((height - mean) ** 2, weights=np.exp(-chi2 / 2)) ** 0.5
    found = client_ray.load("nested").samples()
    assert [found.mean("height"), found.std("height")] == pytest.approx(
        [mean, sigma], abs=sigma / 20
    )

    # Nothing in the two inputs' theory blocks shows that this likelihood changes the outputs.
    other = run("other", "sharpens: true", lenders=["larger"], max_iterations=1)
    assert other.reused == 0
    assert run("same", "level: 3.1", lenders=["larger"], max_iterations=1).reused > 20


@pytest.mark.slow
def test_a_finished_run_gives_outputs_that_it_was_not_asked_for():
    run("first")
    result, x = client_ray.load("first"), np.linspace(1, 4, 30)
    height, tilt, gain = result.posterior_points().T
    true = height[:, None] * (1 + x) ** tilt[:, None] + tilt[:, None] ** 2
    bands = result.bands("spectrum")
    exact = np.quantile(true, [0.025, 0.16, 0.5, 0.84, 0.975], axis=0)
    assert (np.abs(bands.quantiles - exact) < 0.03 * true.std(axis=0)).all()
    scaled = result.derive("gain * area")
    assert np.std(scaled.values - gain * true.mean(axis=1)) < 0.02 * scaled.values.std()

    assert "spectrum" in client_ray_says("derive", "first")
    client_ray_says("derive", "first", "spectrum", "scaled=gain * area")
    assert "scaled*" in Path("first/chains/derived.paramnames").read_text()
    assert np.loadtxt("first/bands/spectrum.txt").shape[0] == len(x)
    for wanted, cause in {
        "ripple": "The calls give ripple only to",
        "spectra": "Did you mean",
        "x=spectrum": "no single number",
        "x=gain^2": "write a power as",
        "gain * 2": "Give the formula a name",
        "gain=2 * tilt": "column gain already",
        "x=np.sqrt(-gain)": "no value anywhere",
    }.items():
        assert cause in client_ray_says("derive", "first", wanted, status=2)
