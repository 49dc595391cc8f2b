"""A Cobaya input with a theory of the user's own, and its posterior by integration on a grid."""

import textwrap
from pathlib import Path

import numpy as np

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
        sharpness = 1

        def calculate(self, state, want_derived=True, height=0, tilt=0):
            time.sleep(0.05)
            state["spectrum"] = self.last = height * (1 + X) ** tilt + tilt**2
            state["spectrum"] *= self.sharpness
            state["derived"] = {"area": state["spectrum"].mean()}
            state["ripple"] = np.sin(300 * height * tilt)

        def must_provide(self, **requirements):
            self.sharpness *= 1.05 if requirements.get("spectrum") else 1

        def get_ripple(self):
            return self.current_state["ripple"]

        def get_spectrum(self):
            return self.current_state["spectrum"]


    class Survey(Likelihood):
        params = {"gain": None}
        level: float = 3.0
        peeks: bool = False
        sharpens: bool = False

        def get_requirements(self):
            return {"spectrum": {"sharp": True} if self.sharpens else None, "ripple": None}

        def logp(self, gain, **_):
            spectrum = self.provider.get_spectrum() + 0 * self.provider.get_ripple()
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


def run(name, options="level: 3.0", edits=(), lenders=(), **chosen):
    """In the working folder. `edits` are replacements in the input."""
    text = textwrap.dedent(INPUT).replace("OPTIONS", options)
    for old, new in edits:
        text = text.replace(old, new)
    Path("own_spectrum.py").write_text(textwrap.dedent(CODE))
    Path("in.yaml").write_text(text)
    spec, settings, path = (
        read_input("in.yaml").spec,
        resolve_settings(chosen),
        Path(name).resolve(),
    )
    problem = build_problem(spec, path.with_name(f"scratch-{name}"))
    if not holds_run(path):
        RunFolder.create(path, problem.space, settings, spec)
    folder, paths = RunFolder(path), [Path(lender).resolve() for lender in lenders]
    evaluators = SerialEvaluators(problem, folder.evaluations)
    return learn(folder, settings, evaluators, PickledTrainer(), lenders=lambda: paths)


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
