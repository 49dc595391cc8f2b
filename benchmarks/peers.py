"""client-ray beside other programs, on stand-ins for the theory codes of finished runs.

pip install nautilus-sampler gpry bobe
python -m benchmarks.peers -o runs/peers RUN... [--methods NAME...] [--minutes 120]

Prints a table. A pair of run and method that has been measured is not run again.
"""

import argparse
import itertools
import json
import math
import multiprocessing
import os
import signal
import time
from pathlib import Path

import numpy as np

from benchmarks.peer_methods import METHODS
from benchmarks.stand_in import THEORY_SECONDS, stand_in
from client_ray.sampling.metrics import credible_interval, credible_metric

HEADER = ["input", "method", "ended by", "theory calls", "CM", "own CPU", "1 core", "32 cores"]


def intervals(points, weights):
    return np.array([credible_interval(points, percent, weights) for percent in (68, 95)])


def measure(run, method, minutes, file):
    """Writes what `method` cost and how right it was. The cap is on its CPU time."""
    source = stand_in(str(run))
    print(
        f"The reference, the chain of {run.name}, is within {source.chain_error():.3f} rms in χ²."
    )
    source.theory_calls, source.seconds, started = 0, 0.0, time.process_time()

    def write(**result):
        own = time.process_time() - started - source.seconds
        file.write_text(json.dumps({"calls": source.theory_calls, "own": own, **result}))

    def give_up(*_):
        write(ending="the cap")
        os._exit(0)  # An exception might be caught by the method.

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, 60 * minutes)
    outcome = METHODS[method](source.cobaya_input())
    found = intervals(outcome.points, outcome.weights)
    write(
        ending="its own rule" if outcome.converged else "its own limit",
        cm=float(np.max(list(map(credible_metric, found, intervals(source.chain, None))))),
        width=outcome.width,
    )


def measured(folder, run, method, minutes):
    """From a process of its own, so that the methods share no state."""
    file = folder / f"{run.name}.{method}.json"
    if not file.exists():
        context = multiprocessing.get_context("spawn")
        process = context.Process(target=measure, args=(run, method, minutes, file))
        process.start()
        process.join()
    return json.loads(file.read_text()) if file.exists() else None


def wall_seconds(result, cores):
    """The theory calls in waves of as many as the method asks for at once, and its own time."""
    width = min(result["width"], result["calls"])
    return result["calls"] / width * math.ceil(width / cores) * THEORY_SECONDS + result["own"]


def cells(result):
    if result is None:
        return ["an error", *[""] * 5]
    head, own = [result["ending"], f"{result['calls']:,}"], duration(result["own"])
    if "cm" not in result:
        return [*head, "", own, "", ""]
    alone = duration(result["calls"] * THEORY_SECONDS + result["own"])
    return [*head, f"{result['cm']:.3f}", own, alone, duration(wall_seconds(result, 32))]


def duration(seconds):
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="+", help="folders of runs that learned outputs")
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--minutes", type=float, default=120, help="of CPU time, for each method")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=list(METHODS))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    rows = [HEADER, ["---"] * len(HEADER)]
    for run, method in itertools.product(options.runs, options.methods):
        result = measured(options.output, run.absolute(), method, options.minutes)
        rows.append([run.name, method, *cells(result)])
    print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n")


if __name__ == "__main__":
    main()
