"""Small finished runs and exact surrogates, for the tests of what is made from a run."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from client_ray.cli import group
from client_ray.hosts.formats import build_problem
from client_ray.hosts.inputs import read_input
from client_ray.hosts.shapes import SHAPES
from client_ray.loop import learn
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.network.frame import Frame
from client_ray.network.layout import Layout
from client_ray.network.noise import Noise
from client_ray.runs.folder import RunFolder
from client_ray.runs.serial import SerialEvaluators
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.settings import resolve_settings
from client_ray.space.parameters import Parameter, Space
from client_ray.trainer import Trainer

# A bound, a normal prior and a slanted cut all shape this posterior.
CUT = """
likelihood:
  ridge:
    external: >-
      lambda a, b, c: (-((a - 1)**2 + 4 * (b - a / 2)**2 + (1000 * c - b)**2) / 2, {'s': a + 2 * b})
    output_params: [s]
params:
  a: {prior: {min: 0, max: 10}, ref: {dist: norm, loc: 1, scale: 0.5}, latex: \\alpha}
  b: {prior: {dist: norm, loc: 0.5, scale: 1}}
  c: {prior: {min: -0.02, max: 0.02}, ref: {dist: norm, loc: 0, scale: 0.001}}
  limit: {value: 3.5, drop: true}
  total: {value: 'lambda a, b: a + b', drop: true}
  s:
  twice: {derived: 'lambda s: 2 * s'}
prior:
  cut: 'lambda total, limit: 0 if total < limit else -np.inf'
"""


def cut_chi2(a, b, c):
    """Of the likelihood alone."""
    return (a - 1) ** 2 + 4 * (b - a / 2) ** 2 + (1000 * c - b) ** 2


def cut_draws(count=200_000, temperature=1.0):
    """Exact draws: a normal distribution in (a, b, 1000 c), of which the prior keeps a part."""
    terms = np.array([[1, 0, 0], [-1, 2, 0], [0, -1, 1], [0, 1, 0]], float)
    weights = np.array([1 / temperature] * 3 + [1])
    covariance = np.linalg.inv((terms.T * weights) @ terms)
    mean = covariance @ (terms.T * weights) @ [1, 0, 0, 0.5]
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, count) * [1, 1, 1e-3]
    return draws[(draws[:, 0] > 0) & (draws[:, 0] + draws[:, 1] < 3.5)]


def worst_cm68(samples, exact, weights=None):
    return credible_metric(
        credible_interval(samples, 68, weights), credible_interval(exact, 68)
    ).max()


def learn_into(path, source, **chosen):
    """Run the loop in this process on a shape's name or an input file."""
    spec = None if source in SHAPES else read_input(source).spec
    problem = SHAPES[source]() if spec is None else build_problem(spec, path.parent / "scratch")
    settings = resolve_settings({"effective_samples": 5000}, chosen)
    folder = RunFolder.create(path, problem.space, settings, spec)
    evaluators = SerialEvaluators(problem, folder.evaluations)
    learn(folder, settings, evaluators, Trainer())
    return path


@cache
def _original(source):
    home = Path(tempfile.mkdtemp(prefix="finished-"))
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    if source == "cut":
        source = home / "cut.yaml"
        source.write_text(CUT)
        # Scouts would cover the whole prior, and leave nowhere that is not learned.
        return learn_into(home / "run", source, scouts=0)
    return learn_into(home / "run", source)


def finished_run(source, tmp_path):
    """A private copy of a run that is made once a session: "cut", a shape or an input file."""
    return Path(shutil.copytree(_original(source), tmp_path / "run"))


def client_ray_says(*arguments, status=0):
    """The output of a command that is run in this process."""
    result = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def box_space(bounds, **more):
    parameters = [
        Parameter(name=f"x{i}", lower=lower, upper=upper, centre=(lower + upper) / 2, width=1)
        for i, (lower, upper) in enumerate(bounds)
    ]
    return Space(parameters=tuple(parameters), **more)


def exact_gaussian(space, mean, covariance, reach=50.0, edge=None, peak=0.0):
    """A surrogate whose log-likelihood is peak − (x − mean)ᵀ covariance⁻¹ (x − mean) / 2."""
    mean, dimension = np.array(mean, float), space.dimension
    layout = Layout("squares", dimension, 1, 2)
    weights = layout.neutral_weights()
    layout.views(weights)["linear"][:, :dimension] = np.eye(dimension)
    frame = Frame(mean, np.linalg.inv(np.linalg.cholesky(covariance)).T, np.zeros(dimension))
    sigma = np.sqrt(np.diag(covariance))
    box = np.clip([mean - 12 * sigma, mean + 12 * sigma], space.lower, space.upper)
    near = mean + sigma * np.random.default_rng(0).standard_normal((400, dimension))
    fit = Fit(
        layout=layout,
        weights=weights,
        frame=frame,
        peak=peak,
        shift=0.0,
        scale=1.0,
        floor=20.0,
        noise=Noise(1e-4),
        box=box,
        reach=reach,
        anchors=near[np.isfinite(space.log_prior(near))],
        ensemble=np.zeros((0, layout.size)),
        prior_widths=np.zeros(0),
        edge=edge,
    )
    return Emulator(space, fit)
