"""Runs the loop on random problems, and compares what it claims with the exact posteriors.

python -m benchmarks.calibration -o runs/calibration --seeds 7000 7100 [--starved] [--plot FILE]

Each seed is run in this process and adds one line to results.jsonl. Seeds that have one are
skipped, and an interrupted run is resumed. Tune on seeds below 1000, and report on others.
"""

import argparse
import json
import shutil
import time
import traceback
from pathlib import Path

import numpy as np

from benchmarks.random_problems import DIMENSIONS, random_problem
from client_ray.loop import learn
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.serial import SerialEvaluators
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.settings import resolve_settings
from client_ray.trainer import Trainer

# Their own noise in CM is then below 0.005.
EXACT_DRAWS = 500_000
WRONG, DOUBTFUL = 0.1, 0.06


def allowed_calls(dimension):
    return 150 * dimension + 300


def real_errors(problem, columns):
    """CM of each parameter, derived ones included: the larger of CM68 and CM95."""
    draws = problem.exact_draws(EXACT_DRAWS, np.random.default_rng(0))
    exact = dict(zip(problem.space.names, draws.T, strict=True)) | problem.derived(draws)
    ours, theirs = (np.column_stack([table[name] for name in exact]) for table in (columns, exact))
    metrics = [
        credible_metric(credible_interval(ours, percent), credible_interval(theirs, percent))
        for percent in (68, 95)
    ]
    return dict(zip(exact, np.max(metrics, axis=0).tolist(), strict=True))


def run(problem, path, chosen):
    """What a run claims, and how wrong it is."""
    settings, started = resolve_settings(chosen), time.process_time()
    folder = RunFolder(path) if holds_run(path) else RunFolder.create(path, problem.space, settings)
    evaluators = SerialEvaluators(problem, folder.evaluations)
    try:
        summary = learn(folder, settings, evaluators, Trainer())
    except Exception as error:  # One seed's fault is a result, and must not end the others.
        traceback.print_exc()
        return {"converged": False, "calls": None, "failed": [repr(error)]}
    errors = real_errors(problem, read_columns(folder.chain_root))
    # A derived parameter that the run disowns is not presented as right.
    worst = max(errors.keys() - summary.unlearned.keys(), key=errors.get)
    return {
        "converged": summary.converged,
        "calls": int(folder.evaluations.table().first.sum()),
        "stated": summary.error,
        "real": errors[worst],
        "worst": worst,
        "unlearned": list(summary.unlearned),
        "failed": [criterion.name for criterion in summary.criteria if not criterion.passed],
        "cpu_seconds": round(time.process_time() - started),
    }


def read_results(file):
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def run_seed(seed, file, options):
    """In full and then, if asked and if that converged, with half of the calls that it took."""
    problem, chosen = random_problem(seed), dict(pair.split("=", 1) for pair in options.set)
    dimension = problem.space.dimension
    if dimension > options.max_dimension:
        return
    calls = allowed_calls(dimension)
    for starved in [False, True][: 1 + options.starved]:
        done = [r for r in read_results(file) if (r["seed"], r["starved"]) == (seed, starved)]
        if not done:
            path = file.parent / f"{seed}{'-starved' * starved}"
            head = dict(seed=seed, starved=starved, dimension=dimension, features=problem.features)
            done = [head | run(problem, path, chosen | {"seed": seed, "max_calls": calls})]
            with file.open("a") as lines:
                print(json.dumps(done[0]), file=lines)
            print(json.dumps(done[0]), flush=True)
            if not options.keep:
                shutil.rmtree(path)
        if not done[0]["converged"]:
            return
        calls = done[0]["calls"] // 2


def summarise(results):
    """Lines of a table: each promise, its target, and the seeds that go against it."""
    full = [r for r in results if not r["starved"]]
    converged = [r for r in full if r["converged"]]
    starved = [r for r in results if r["starved"]]
    promises = [
        ("not converged in 150 d + 300 calls", 0.1, full, lambda r: not r["converged"]),
        (f"converged with CM above {WRONG}", 0, converged, lambda r: r["real"] > WRONG),
        (f"converged with CM above {DOUBTFUL}", 0.05, converged, lambda r: r["real"] > DOUBTFUL),
        ("converged with CM above the stated", 0.1, converged, lambda r: r["real"] > r["stated"]),
        (
            f"starved, yet converged with CM above {WRONG}",
            0,
            starved,
            lambda r: r["converged"] and r["real"] > WRONG,
        ),
    ]
    yield "runs | count | share allowed | met | seeds"
    for text, allowed, among, offends in promises:
        seeds = [r["seed"] for r in among if offends(r)]
        met = ("yes" if len(seeds) <= allowed * len(among) else "no") if among else "not run"
        yield f"{text} | {len(seeds)} of {len(among)} | {allowed:.0%} | {met} | {seeds}"


def plot(results, file):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(4.8, 4.6), layout="constrained").subplots()
    stated = [r for r in results if r.get("stated")]
    for converged, colour in ((True, "C0"), (False, "C1")):
        for starved, marker in ((False, "o"), (True, "x")):
            kind = [r for r in stated if (r["converged"], r["starved"]) == (converged, starved)]
            label = f"{'' if converged else 'not '}converged{', half the calls' * starved}"
            if kind:
                x, y = ([r[key] for r in kind] for key in ("stated", "real"))
                axes.scatter(x, y, 18, colour, marker=marker, label=f"{label} ({len(kind)})")
    values = [r[key] for r in stated for key in ("stated", "real")]
    limits = min([*values, 0.01]) / 1.5, max([*values, WRONG]) * 1.5
    axes.plot(limits, limits, color="0.5", linewidth=1)
    axes.axhline(WRONG, color="0.5", linewidth=1, linestyle=":")
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel="stated error", ylabel="real error (CM of the worst parameter)")
    axes.legend(frameon=False, loc="upper left")
    axes.figure.savefig(file, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--seeds", type=int, nargs=2, default=[7000, 7100], metavar=("FROM", "TO"))
    parser.add_argument("--max-dimension", type=int, default=DIMENSIONS[1], help="skip the others")
    parser.add_argument("--starved", action="store_true", help="also run with half the calls")
    parser.add_argument("--keep", action="store_true", help="keep the run folders")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--plot", type=Path, help="of stated against real error")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    file = options.output / "results.jsonl"
    for seed in range(*options.seeds):
        run_seed(seed, file, options)
    print(*summarise(read_results(file)), sep="\n")
    if options.plot:
        plot(read_results(file), options.plot)


if __name__ == "__main__":
    main()
