"""Runs the loop on problems with known posteriors, and prints what it cost and how right it was.

python -m benchmarks.accuracy -o runs/accuracy [NAME[:SEEDS]...] [--evaluators N] [--set KEY=VALUE]

NAME is a shape of client_ray.hosts.shapes, or an input in the folder --problems, beside which
NAME.reference.json may give quantiles. Without names it makes the table of docs/accuracy.md. Each
row is a run in a process of its own, and is kept in rows.jsonl. An interrupted run is resumed.

"Own" seconds are those of the CPU outside the likelihood and its theory code. "Wall" is computed:
10 s for each wave of calls on the Evaluators, their share of the replays, and the own seconds.
"""

import argparse
import json
import math
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import client_ray
from client_ray.hosts.formats import build_problem, measured
from client_ray.hosts.inputs import read_input
from client_ray.hosts.shapes import SHAPES
from client_ray.loop import learn
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.serial import SerialEvaluators
from client_ray.sampling.metrics import LEVELS, credible_metric
from client_ray.settings import resolve_settings
from client_ray.trainer import Trainer

SHARED = Path(__file__).resolve().parents[2] / "shared"
TABLE = [
    *("desi_w0wa:3", "quick_des:3", "gaussian27", "banana29", "planck27", "planck_sterile"),
    *("planck_lcdm", "des_y1", "planck_sterile29", "spt3g_lcdm"),
]
CALL_SECONDS, FRESH_DRAWS = 10.0, 30


class Timed:
    """A Problem that adds the CPU time of its calls and replays to `spent`."""

    def __init__(self, problem, spent):
        self._problem, self._spent = problem, spent

    def evaluate(self, point):
        return self._timed("calls", self._problem.evaluate, point)

    def replay(self, point, outputs):
        return self._timed("replays", self._problem.replay, point, outputs)

    def _timed(self, kind, call, *arguments):
        started = time.process_time()
        evaluation = call(*arguments)
        self._spent[kind] += time.process_time() - started
        return evaluation


class Waves(SerialEvaluators):
    """Passes for a pool of `size`, and counts the waves in which that would make the calls."""

    def __init__(self, problem, store, size, spent):
        super().__init__(Timed(problem, spent), store)
        self.size, self._spent = size, spent

    def submit(self, requests):
        self._spent["waves"] += math.ceil(len(requests) / self.size)
        return super().submit(requests)


def load_problem(name, scratch, options):
    """The problem, its spec, and the reference quantiles by parameter."""
    if name in SHAPES:
        problem = SHAPES[name]()
        exact = np.quantile(problem.exact_draws(400_000, np.random.default_rng(0)), LEVELS, axis=0)
        return problem, None, dict(zip(problem.space.names, exact.T, strict=True))
    path = next(options.problems.glob(f"{name}.[yp]*"), options.problems / name / "in.yaml")
    places = {"packages_path": options.packages_path, "montepython": os.getenv("MONTEPYTHON_PATH")}
    spec, file = measured(read_input(path, **places).spec, None), options.problems / name
    file = file.with_suffix(".reference.json")
    reference = json.loads(file.read_text())["parameters"] if file.exists() else {}
    # The references list their quantiles in rising order.
    order = np.argsort(np.argsort(LEVELS))
    quantiles = {key: np.array(entry["quantiles"])[order] for key, entry in reference.items()}
    return build_problem(spec, scratch), spec, quantiles


def errors(problem, reference, path):
    """The worst parameter's CM, and the errors in χ² at fresh draws and at the best fit."""
    result, columns = client_ray.load(path), read_columns(RunFolder(path).chain_root)
    found = {"cm68": None, "cm95": None}
    if reference:
        ours = np.quantile([columns[name] for name in reference], LEVELS, axis=1)
        theirs = np.transpose(list(reference.values()))
        found = {
            key: credible_metric(ours[ends], theirs[ends]).max()
            for key, ends in (("cm68", slice(2)), ("cm95", slice(2, 4)))
        }
    chain, best = np.column_stack([columns[n] for n in result.parameters]), result.best_fit()
    points = np.random.default_rng(1).choice(chain, FRESH_DRAWS, replace=False)
    points = np.vstack([points, [best[name] for name in result.parameters]])
    if hasattr(problem, "log_likelihood"):
        truth = problem.log_likelihood(points)  # without a shape's added noise
    else:
        truth = np.array([problem.evaluate(point).log_likelihood for point in points])
    misses = np.nan_to_num(2 * np.abs(result.log_likelihood(points) - truth), nan=np.inf)
    return found | {
        "two_thirds": np.sort(misses[:-1])[FRESH_DRAWS * 2 // 3 - 1],
        "best": misses[-1],
    }


def run(name, seed, options):
    path = options.output / f"{name}-{seed}-{options.evaluators}"
    settings = resolve_settings(dict(pair.split("=", 1) for pair in options.set), {"seed": seed})
    with tempfile.TemporaryDirectory() as scratch:
        problem, spec, reference = load_problem(name, Path(scratch), options)
        if not holds_run(path):
            RunFolder.create(path, problem.space, settings, spec)
        folder, times = RunFolder(path), path / "times.json"
        spent = dict.fromkeys(("all", "calls", "replays", "waves"), 0)
        spent |= json.loads(times.read_text()) if times.exists() else {}
        started = time.process_time() - spent["all"]

        def note_times(_):
            spent["all"] = time.process_time() - started
            times.write_text(json.dumps(spent))

        pool = Waves(problem, folder.evaluations, options.evaluators, spent)
        summary = learn(folder, settings, pool, Trainer(), note_times)
        own = spent["all"] - spent["calls"] - spent["replays"]
        return {
            "converged": summary.converged,
            "calls": summary.theory_calls,
            "stated": summary.error,
            **errors(problem, reference, path),
            "own": round(own),
            "wall": round(own + CALL_SECONDS * spent["waves"] + spent["replays"] / pool.size),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=TABLE)
    parser.add_argument("--problems", type=Path, default=SHARED / "problems")
    parser.add_argument("--packages-path", type=Path, default=SHARED / "cobaya-packages")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--evaluators", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    (file := options.output / "rows.jsonl").touch()
    print("problem | seed | Evaluators | converged | theory calls | stated | CM68 | CM95", end="")
    print(" | χ² at two thirds | at the best fit | own s | wall s")
    for name, _, seeds in (entry.partition(":") for entry in options.names):
        for seed in range(int(seeds or 1)):
            key = {"problem": name, "seed": seed, "evaluators": options.evaluators}
            rows = map(json.loads, file.read_text().splitlines())
            if (row := next((row for row in rows if key.items() <= row.items()), None)) is None:
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    row = key | process.submit(run, name, seed, options).result()
                with file.open("a") as lines:
                    print(json.dumps(row), file=lines)
            cells = (f"{x:.3f}" if isinstance(x, float) else x for x in row.values())
            print(*cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
