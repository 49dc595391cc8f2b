"""Runs the loop on problems with known posteriors, and prints what it cost and how right it was.

python benchmarks/accuracy.py -o runs/accuracy [NAME...] [--seeds 0 1 2] [--set KEY=VALUE]...

NAME is a shape of client_ray.hosts.shapes, or an input in the folder --problems, beside which
NAME.reference.json may give quantiles. Each run is made in this process, in the folder NAME-SEED.
One that is there already, made by `client-ray run` for instance, is resumed or only measured.
"Own" seconds are those of the CPU outside the likelihood and its theory code.
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

import numpy as np

import client_ray
from client_ray.hosts.formats import build_problem
from client_ray.hosts.inputs import read_input
from client_ray.hosts.shapes import SHAPES
from client_ray.loop import learn
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.sampling.metrics import credible_metric
from client_ray.settings import resolve_settings
from client_ray.trainer import Trainer
from client_ray.truth.serial import SerialEvaluators

SHARED = Path(__file__).resolve().parents[2] / "shared"
PROBLEMS, PACKAGES = SHARED / "problems", SHARED / "cobaya-packages"
LEVELS = [0.025, 0.16, 0.84, 0.975]
HEADER = "problem | seed | converged | theory calls | stated | CM68 | CM95 | χ² rms | own s | all s"


class Timed:
    """A Problem that adds up the CPU time spent in it."""

    def __init__(self, problem):
        self.problem, self.seconds = problem, 0.0

    def evaluate(self, point):
        return self._timed(self.problem.evaluate, point)

    def replay(self, point, outputs):
        return self._timed(self.problem.replay, point, outputs)

    def _timed(self, call, *arguments):
        started = time.process_time()
        evaluation = call(*arguments)
        self.seconds += time.process_time() - started
        return evaluation


def load_problem(name, scratch, problems=PROBLEMS, packages=PACKAGES):
    """The problem, its spec, and the reference quantiles by parameter."""
    if name in SHAPES:
        problem = SHAPES[name]()
        exact = np.quantile(problem.exact_draws(400_000, np.random.default_rng(0)), LEVELS, axis=0)
        return problem, None, dict(zip(problem.space.names, exact.T, strict=True))
    spec = read_input(
        next(problems.glob(f"{name}.[yp]*")),
        packages_path=packages,
        montepython=os.environ.get("MONTEPYTHON_PATH"),
    ).spec
    file = problems / f"{name}.reference.json"
    reference = json.loads(file.read_text())["parameters"] if file.exists() else {}
    return (
        build_problem(spec, scratch),
        spec,
        {key: entry["quantiles"] for key, entry in reference.items()},
    )


def measure(problem, reference, folder, draws):
    """CM68 and CM95 of the worst parameter, and the rms error in χ² at fresh draws."""
    columns, worst = read_columns(folder.chain_root), [np.nan, np.nan]
    if reference:
        ours = np.quantile([columns[name] for name in reference], LEVELS, axis=1)
        theirs = np.transpose(list(reference.values()))
        worst = [credible_metric(ours[ends], theirs[ends]).max() for ends in ([1, 2], [0, 3])]
    if draws == 0:
        return *worst, folder.read_summary().check.chi2_rms
    chain = np.column_stack([columns[name] for name in problem.space.names])
    points = np.random.default_rng(1).choice(chain, draws, replace=False)
    if hasattr(problem, "log_likelihood"):
        truth = problem.log_likelihood(points)  # without a shape's added noise
    else:
        truth = np.array([problem.evaluate(point).log_likelihood for point in points])
    errors = 2 * np.abs(client_ray.load(folder.path).log_likelihood(points) - truth)
    return *worst, np.sqrt(np.nanmean(errors**2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SHAPES))
    parser.add_argument("--problems", type=Path, default=PROBLEMS)
    parser.add_argument("--packages-path", type=Path, default=PACKAGES)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--draws", type=int, default=30, help="0 takes the run's own last check")
    options = parser.parse_args()
    chosen = dict(pair.split("=", 1) for pair in options.set)
    print(HEADER)
    for name in options.names:
        with tempfile.TemporaryDirectory() as scratch:
            problem, spec, reference = load_problem(
                name, Path(scratch), options.problems, options.packages_path
            )
            for seed in options.seeds:
                path, settings = (
                    options.output / f"{name}-{seed}",
                    resolve_settings(chosen, {"seed": seed}),
                )
                if not holds_run(path):
                    RunFolder.create(path, problem.space, settings, spec)
                folder, started = RunFolder(path), time.process_time()
                timed = Timed(problem)
                evaluators = SerialEvaluators(timed, folder.evaluations)
                summary = learn(folder, settings, evaluators, Trainer(problem.space, settings))
                spent = time.process_time() - started
                figures = [
                    summary.error or np.nan,
                    *measure(problem, reference, folder, options.draws),
                ]
                cells = [name, seed, summary.converged, summary.theory_calls]
                cells += [
                    *(f"{x:.3f}" for x in figures),
                    round(spent - timed.seconds),
                    round(spent),
                ]
                print(*cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
