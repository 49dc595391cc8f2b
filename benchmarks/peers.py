"""Accuracy against true evaluations: the defaults beside the paper preset and other programs.

pip install nautilus-sampler gpry
python benchmarks/peers.py -o runs/peers [--minutes 20]

Prints a table and writes peers.png. A pair of input and method that has been run is not run again.
"""

import argparse
import itertools
import json
import multiprocessing
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from peer_methods import METHODS

from client_ray.sampling.metrics import credible_interval, credible_metric

SHARED = Path(__file__).resolve().parents[2] / "shared"
INPUTS = ["gaussian27", "banana29", "desi_w0wa"]
# The rest of a method's time is for its last step and its samples.
LEARNING_SHARE = 0.8


def run_method(name, method, seconds, log):
    reference = json.loads((SHARED / "problems" / f"{name}.reference.json").read_text())
    started = time.monotonic()

    def record(evaluations, columns, weights=None, finished=False):
        row = {"evaluations": int(evaluations), "finished": bool(finished)}
        if columns is not None:
            known = {k: v["quantiles"] for k, v in reference["parameters"].items() if k in columns}
            samples = np.column_stack([columns[key] for key in known])
            weights = None if weights is None else np.asarray(weights, float)
            exact = np.transpose(list(known.values()))
            for percent, ends in ((68, [1, 2]), (95, [0, 3])):
                interval = credible_interval(samples, percent, weights)
                row[f"cm{percent}"] = float(credible_metric(interval, exact[ends]).max())
        with log.open("a") as file:
            print(json.dumps(row), file=file)

    path, deadline = SHARED / "problems" / f"{name}.yaml", started + LEARNING_SHARE * seconds
    METHODS[method](path, SHARED / "cobaya-packages", record, deadline)


def measured(folder, name, method, minutes):
    """The method's records, from a process of its own that is ended at the time limit."""
    path = folder / f"{name}.{method}.json"
    if not path.exists():
        log, started = path.with_suffix(".partial"), time.monotonic()
        log.write_text("")
        process = multiprocessing.get_context("spawn").Process(
            target=run_method, args=(name, method, 60 * minutes, log)
        )
        process.start()
        process.join(60 * minutes)
        crashed = bool(process.exitcode)
        process.kill()
        rows = list(map(json.loads, log.read_text().splitlines()))
        result = {"rows": rows, "crashed": crashed, "seconds": time.monotonic() - started}
        path.write_text(json.dumps(result))
        log.unlink()
    return json.loads(path.read_text())


def table_row(name, method, result):
    last = result["rows"][-1] if result["rows"] else {"evaluations": 0, "finished": False}
    ending = "its own rule" if last["finished"] else "an error" if result["crashed"] else "time"
    metrics = [f"{last[key]:.3f}" if key in last else "no samples" for key in ("cm68", "cm95")]
    cells = [name, method, f"{last['evaluations']:,}", *metrics, f"{result['seconds']:.0f}", ending]
    return f"| {' | '.join(cells)} |"


def plot(results, names, path):
    figure = Figure(figsize=(3.6 * len(names), 3.6), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        for colour, method in enumerate(METHODS):
            rows = [row for row in results.get((name, method), {}).get("rows", []) if "cm68" in row]
            curve = [[row[key] for row in rows] for key in ("evaluations", "cm68")]
            axes.loglog(*curve, ".-", color=f"C{colour}", label=method)
        axes.axhline(0.05, color="black", linestyle=":", linewidth=1)
        axes.set(title=name, xlabel="true evaluations")
    panels[0].set_ylabel("CM68, worst parameter")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--minutes", type=float, default=20, help="limit of each run")
    parser.add_argument("--inputs", nargs="+", default=INPUTS, choices=INPUTS)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=list(METHODS))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    results = {
        pair: measured(options.output, *pair, options.minutes)
        for pair in itertools.product(options.inputs, options.methods)
    }
    print("| input | method | evaluations | CM68 | CM95 | seconds | ended by |")
    print("| --- " * 7 + "|")
    for pair, result in results.items():
        print(table_row(*pair, result))
    plot(results, options.inputs, options.output / "peers.png")


if __name__ == "__main__":
    main()
