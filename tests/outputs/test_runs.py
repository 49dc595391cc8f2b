"""Whole runs of a Cobaya input with a theory of the user's own, against integration on a grid."""

import textwrap

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.formats import build_problem
from client_ray.hosts.inputs import read_input
from client_ray.loop import learn
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.serial import SerialEvaluators
from client_ray.sampling.metrics import credible_metric
from client_ray.settings import resolve_settings
from tests.learning.runs import PickledTrainer

CODE = """
    import time

    import numpy as np
    from cobaya.likelihood import Likelihood
    from cobaya.theory import Theory

    X = np.linspace(1, 4, 30)


    class Spectrum(Theory):
        params = {"height": None, "tilt": None, "area": {"derived": True}}

        def calculate(self, state, want_derived=True, height=0, tilt=0):
            time.sleep(0.05)
            state["spectrum"] = self.last = height * (1 + X) ** tilt + tilt**2
            state["derived"] = {"area": state["spectrum"].mean()}

        def get_spectrum(self):
            return self.current_state["spectrum"]


    class Survey(Likelihood):
        params = {"gain": None}
        level: float = 3.0
        peeks: bool = False

        def get_requirements(self):
            return {"spectrum": None}

        def logp(self, gain, **_):
            spectrum = self.provider.get_spectrum()
            if self.peeks:
                spectrum = self.provider.requirement_providers["spectrum"].last
            return -0.5 * np.sum(((gain * spectrum - self.level * X**0.5) / 1.5) ** 2)
"""
INPUT = """
    theory: {own_spectrum.Spectrum: {python_path: ., speed: 1}}
    likelihood: {own_spectrum.Survey: {python_path: ., speed: 1000, OPTIONS}}
    params:
      height: {prior: {min: 0.2, max: 6}, ref: {dist: norm, loc: 2, scale: 0.3}}
      tilt: {prior: {min: -0.5, max: 2}, ref: {dist: norm, loc: 0.6, scale: 0.1}}
      gain: {prior: {dist: norm, loc: 1, scale: 0.05}}
"""
LEVELS = [0.025, 0.16, 0.84, 0.975]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own_spectrum.py").write_text(textwrap.dedent(CODE))

    def run(name, options="level: 3.0", **chosen):
        (tmp_path / "in.yaml").write_text(textwrap.dedent(INPUT).replace("OPTIONS", options))
        spec, settings = read_input("in.yaml").spec, resolve_settings(chosen)
        problem, path = build_problem(spec, tmp_path / f"scratch-{name}"), tmp_path / name
        if not holds_run(path):
            RunFolder.create(path, problem.space, settings, spec)
        folder, trainer = RunFolder(path), PickledTrainer()
        return learn(folder, settings, SerialEvaluators(problem, folder.evaluations), trainer)

    return run


def worst_cm(path, level):
    axes = np.linspace(0.2, 6, 250), np.linspace(-0.5, 2, 250), np.linspace(0.75, 1.25, 61)
    height, tilt, gain = np.meshgrid(*axes, indexing="ij", sparse=True)
    chi2, area = ((gain - 1) / 0.05) ** 2, 0
    for x in np.linspace(1, 4, 30):
        spectrum = height * (1 + x) ** tilt + tilt**2
        chi2, area = chi2 + ((gain * spectrum - level * x**0.5) / 1.5) ** 2, area + spectrum / 30
    weights, columns, worst = np.exp(-chi2 / 2).sum(2), read_columns(RunFolder(path).chain_root), 0
    for name, values in {"height": height, "tilt": tilt, "area": area}.items():
        values, inverse = np.unique(
            np.broadcast_to(values[..., 0], weights.shape), return_inverse=True
        )
        mass = np.bincount(inverse.ravel(), weights.ravel()) / weights.sum()
        exact = np.interp(LEVELS, np.cumsum(mass) - mass / 2, values)
        ours = np.quantile(columns[name], LEVELS)
        worst = max(worst, *(credible_metric(ours[e], exact[e]).max() for e in ([1, 2], [0, 3])))
    return worst


@pytest.mark.slow
def test_few_calls_give_the_posterior_across_a_resume_and_fewer_that_of_other_data(run, tmp_path):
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


def test_a_likelihood_that_reads_the_theory_itself_cannot_be_forced_onto_outputs(run):
    with pytest.raises(InputError, match="`learn: outputs` cannot be used, because"):
        run("forced", "peeks: true", learn="outputs")


@pytest.mark.slow
def test_such_a_likelihood_is_learned_directly_and_the_run_says_why(run):
    method = run("direct", "peeks: true", max_iterations=1, effective_samples=100).method
    assert method.learns == "likelihood" and "stored outputs" in method.reason
