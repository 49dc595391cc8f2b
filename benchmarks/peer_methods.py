"""The methods that peers.py compares, each set up as its own documents advise.

A method takes a Cobaya input, runs to its own stopping rule, and returns an Outcome.
"""

import math
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cobaya.model import get_model


class Outcome(NamedTuple):
    points: np.ndarray
    weights: np.ndarray | None
    converged: bool
    width: float
    """How many theory calls could run side by side."""


def client_ray(cores, info):
    from client_ray.hosts.formats import build_problem
    from client_ray.hosts.inputs import model_input
    from client_ray.loop import learn
    from client_ray.runs.chains import read_columns
    from client_ray.runs.folder import RunFolder
    from client_ray.runs.serial import SerialEvaluators
    from client_ray.settings import resolve_settings
    from client_ray.trainer import Trainer

    class Pool(SerialEvaluators):
        size, waves = cores, 0

        def submit(self, requests):
            self.waves += math.ceil(len(requests) / cores)
            return super().submit(requests)

    with tempfile.TemporaryDirectory() as scratch:
        problem = build_problem(model_input(info, None).spec, Path(scratch))
        # Left to itself, a run would time this theory and find it not worth modelling.
        space, settings = problem.space, resolve_settings({"learn": "outputs"})
        folder = RunFolder.create(Path(scratch, "run"), space, settings)
        pool = Pool(problem, folder.evaluations)
        summary = learn(folder, settings, pool, Trainer())
        columns = read_columns(folder.chain_root)
    points = np.column_stack([columns[name] for name in space.names])
    return Outcome(points, None, summary.converged, summary.theory_calls / pool.waves)


def cobaya_mcmc(info):
    """One chain to R − 1 < 0.01, less its first 30%. Many are taken to share its work perfectly."""
    from cobaya.sampler import get_sampler

    has_fast = len(info["theory"]["model"]["params"]) < len(info["params"])
    options = {"seed": 0, "drag": has_fast, "measure_speeds": False}
    sampler = get_sampler({"mcmc": options}, get_model(info))
    sampler.run()
    rows = sampler.samples(skip_samples=0.3).data
    points = rows[list(info["params"])].to_numpy(float)
    return Outcome(points, rows["weight"].to_numpy(float), sampler.converged, math.inf)


def nautilus(info):
    """Its defaults, and the unbiased samples that its guide advises for a publication."""
    from nautilus import Sampler

    model = get_model(info)

    def from_cube(cube):
        return np.array([pdf.ppf(x) for pdf, x in zip(model.prior.pdf, cube, strict=True)])

    def log_likelihood(point):
        result = model.logposterior(point)
        # The cube's transform holds the one-dimensional priors, which come first.
        return result.logpost - result.logpriors[0]

    sampler = Sampler(from_cube, log_likelihood, model.prior.d(), seed=0)
    converged = sampler.run(discard_exploration=True)
    points, log_weights, _ = sampler.posterior()
    return Outcome(points, np.exp(log_weights), converged, sampler.n_batch)


def gpry(info):
    """Its defaults."""
    from gpry import Runner

    runner = Runner(get_model(info), seed=0)
    runner.run()
    samples = runner.last_mc_samples()
    return Outcome(samples["X"], samples["w"], runner.has_converged, runner.n_points_per_acq)


def bobe(info):
    """The settings of its example for Planck lite, without that example's limit on calls."""
    from BOBE import BOBE

    with tempfile.TemporaryDirectory() as scratch:
        sampler = BOBE(
            info, n_cobaya_init=4, n_sobol_init=8, use_clf=True, minus_inf=-1e5, seed=0,
            save_dir=scratch,
        )  # fmt: skip
        result = sampler.run(min_evals=50, batch_size=4, logz_threshold=0.025, do_final_ns=True)
    samples, converged = result["samples"], result["termination_reason"] == "LogZ converged"
    return Outcome(np.array(samples["x"]), np.array(samples["weights"]), converged, 4)


METHODS = {
    "client-ray": partial(client_ray, 1),
    "client-ray-32": partial(client_ray, 32),
    "cobaya-mcmc": cobaya_mcmc,
    "nautilus": nautilus,
    "bobe": bobe,
    "gpry": gpry,
}
