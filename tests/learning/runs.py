"""Runs the real loop in this process, and measures the result against the exact posterior."""

import pickle
from dataclasses import replace

import numpy as np

import client_ray
from client_ray.errors import Stopped
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.shapes import Shape
from client_ray.loop import learn
from client_ray.network.rows import Rows
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.serial import SerialEvaluators
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.settings import resolve_settings
from client_ray.trainer import Trainer


class PickledTrainer(Trainer):
    """Passes tasks on as the cluster does, so that none can lean on shared state."""

    def run(self, task, *args):
        task, args = pickle.loads(pickle.dumps((task, args)))
        return pickle.loads(pickle.dumps(task(*args)))


def misled(error_in_chi2):
    """A Trainer whose network learns a χ² that is off."""

    class Misled(PickledTrainer):
        def run(self, task, first, *more):
            if isinstance(first, Rows):
                wrong = first.log_likelihood - error_in_chi2(first.points) / 2
                first = replace(first, log_likelihood=wrong)
            return super().run(task, first, *more)

    return Misled


class Gaussian(Shape):
    """Counts its calls, and can be made to break or to be interrupted."""

    def __init__(self, lower=-20, centre=0.5, works=lambda count: True, stop_at=None):
        draw = lambda count, rng: rng.normal(size=(count, 2))  # noqa: E731
        super().__init__(lambda x: 3e5 + (x**2).sum(axis=1), draw, [(lower, 20)] * 2, centre)
        self.seen, self._works, self._stop_at = [], works, stop_at

    def evaluate(self, point):
        if len(self.seen) == self._stop_at:
            raise Stopped
        self.seen.append(tuple(point))
        if self._works(len(self.seen)):
            return super().evaluate(point)
        return Evaluation(np.nan, "error", "no such table")


def run(problem, path, on_iteration=lambda summary: None, trainer=PickledTrainer, **chosen):
    settings = resolve_settings(chosen)
    folder = RunFolder(path) if holds_run(path) else RunFolder.create(path, problem.space, settings)
    evaluators = SerialEvaluators(problem, folder.evaluations)
    return learn(folder, settings, evaluators, trainer(), on_iteration)


def chain_of(path):
    folder = RunFolder(path)
    columns = read_columns(folder.chain_root)
    return np.column_stack([columns[name] for name in folder.space.names])


def worst_cm(problem, path):
    chain, exact = chain_of(path), problem.exact_draws(300_000, np.random.default_rng(0))
    return max(
        credible_metric(credible_interval(chain, percent), credible_interval(exact, percent)).max()
        for percent in (68, 95)
    )


def chi2_q95(problem, path):
    draws = problem.exact_draws(2000, np.random.default_rng(1))
    errors = 2 * np.abs(client_ray.load(path).log_likelihood(draws) - problem.log_likelihood(draws))
    return np.quantile(errors, 0.95, method="higher")


def failed(summary):
    return [criterion.id for criterion in summary.criteria if not criterion.passed]
