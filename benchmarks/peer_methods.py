"""The methods that peers.py compares, each with its own defaults unless it says otherwise.

A method calls `record(evaluations, samples by parameter, weights, finished)` as it goes, and stops
by `deadline`. `finished` means that it ended by its own rule.
"""

import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from client_ray.errors import Stopped

REDUCED_PAPER = {
    "preset": "paper",
    "layers": 2,
    "layer_size": 64,
    "learning_rate": 1e-3,
    "epochs": 2000,
    "box_sigmas": 5,
    "burn_in": 2000,
    "steps_per_check": 2000,
    "max_steps": 2000,
}


def client_ray_loop(chosen, path, packages, record, deadline):
    from client_ray.inputs.inputs import read_input
    from client_ray.loop import learn
    from client_ray.runs.chains import read_columns
    from client_ray.runs.folder import RunFolder
    from client_ray.settings import resolve_settings
    from client_ray.surrogates.fit import Fit
    from client_ray.trainer import Trainer
    from client_ray.truth.serial import SerialEvaluators

    with tempfile.TemporaryDirectory() as scratch, suppress(Stopped):
        problem = read_input(path, packages_path=packages).spec.build(Path(scratch))
        space, settings = problem.space, resolve_settings(chosen)
        folder = RunFolder.create(Path(scratch, "run"), space, settings)
        trainer = Trainer(space, settings)

        def on_iteration(summary):
            if summary.converged:
                record(summary.evaluations, read_columns(folder.chain_root), None, True)
                return
            points = trainer.sample(Fit.from_arrays(folder.read_surrogate()), 10_000, [0]).points
            fitted = np.sum(folder.evaluations.table().iteration < summary.iterations)
            record(fitted, dict(zip(space.names, points.T, strict=True)))
            if time.monotonic() > deadline:
                raise Stopped

        evaluators = SerialEvaluators(problem, folder.evaluations)
        learn(folder, settings, evaluators, trainer, on_iteration)


def cobaya_model(path, packages):
    """The model, its sampled names, and a function that counts the likelihood's calls."""
    from cobaya.model import get_model
    from cobaya.yaml import yaml_load_file

    model = get_model(yaml_load_file(str(path)) | {"timing": True}, packages_path=str(packages))
    first = next(iter(model.likelihood.values()))
    return model, list(model.parameterization.sampled_params()), lambda: first.timer.n


def cobaya_mcmc(path, packages, record, deadline):
    """One chain, less its first 30%."""
    from cobaya.sampler import get_sampler

    model, names, calls = cobaya_model(path, packages)
    due = 500

    def report(sampler, finished=False):
        nonlocal due
        late = time.monotonic() > deadline
        if finished or late or calls() > due:
            rows, due = sampler.collection.data[: len(sampler.collection)], 1.5 * calls()
            rows = rows[int(0.3 * len(rows)) :]
            record(calls(), {name: rows[name] for name in names}, rows["weight"], finished)
        if late:
            raise Stopped

    options = {"seed": 0, "callback_function": report, "callback_every": 50, "max_tries": 1e9}
    sampler = get_sampler({"mcmc": options}, model)
    with suppress(Stopped):
        sampler.run()
        report(sampler, finished=True)


def nautilus(path, packages, record, deadline):
    from nautilus import Sampler

    model, names, calls = cobaya_model(path, packages)

    def from_cube(cube):
        return np.column_stack(
            [pdf.ppf(column) for pdf, column in zip(model.prior.pdf, cube.T, strict=True)]
        )

    def log_likelihoods(points):
        results = (model.logposterior(point) for point in points)
        # The cube's transform holds the one-dimensional priors, which come first.
        return np.array([r.logpost - r.logpriors[0] for r in results])

    sampler = Sampler(from_cube, log_likelihoods, len(names), vectorized=True, seed=0)
    finished, most = False, 4000
    while not finished and (left := deadline - time.monotonic()) > 0:
        finished, most = sampler.run(n_like_max=most, timeout=left), 1.5 * most
        points, log_weights, _ = sampler.posterior()
        record(calls(), dict(zip(names, points.T, strict=True)), np.exp(log_weights), finished)


def gpry(path, packages, record, deadline):
    """Sampling its surrogate is slow, so that is done once, when learning has ended."""
    from gpry import Runner

    model, names, calls = cobaya_model(path, packages)

    def watch(runner):
        record(calls(), None)
        if time.monotonic() > deadline:
            raise Stopped

    runner = Runner(model, callback=watch, seed=0, verbose=1)
    try:
        runner.run()
    except Stopped:
        runner.generate_mc_sample()
    samples = runner.last_mc_samples()
    columns = dict(zip(names, samples["X"].T, strict=True))
    record(calls(), columns, samples["w"], runner.has_converged)


METHODS = {
    "client-ray": partial(client_ray_loop, {}),
    "paper-preset": partial(client_ray_loop, REDUCED_PAPER),
    "cobaya-mcmc": cobaya_mcmc,
    "nautilus": nautilus,
    "gpry": gpry,
}
