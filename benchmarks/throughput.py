"""How well Evaluators are kept busy, measured with a likelihood that sleeps.

python benchmarks/throughput.py pool      one batch, against the ideal throughput
python benchmarks/throughput.py ceiling   evaluations a second when they cost nothing
python benchmarks/throughput.py run       the share of a whole run that Evaluators are busy
python benchmarks/throughput.py threads   the same with threads for Evaluators, for a small machine
"""

import argparse
import os
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from sleeping_theory import NAMES

import client_ray
from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.private import make_scratch, private_environment
from client_ray.cluster.recipe import Recipe
from client_ray.hosts.formats import build_problem
from client_ray.hosts.function import function_spec
from client_ray.hosts.inputs import read_input
from client_ray.runs.folder import RunFolder
from client_ray.runs.serial import SerialEvaluators
from client_ray.runs.table import Request
from client_ray.settings import resolve_settings

POOLS = (8, 32, 128)


def sleeping_banana(seconds):
    """A curved likelihood whose cost scatters by 20% about `seconds`."""

    def log_likelihood(x):
        if seconds:
            time.sleep(seconds * np.random.default_rng().uniform(0.8, 1.2))
        return -0.5 * (np.sum(x[1:] ** 2) + (x[0] - 0.3 * x[1] ** 2) ** 2)

    return log_likelihood


def bounds(dimension):
    return {f"x{i}": (-8.0, 8.0) for i in range(dimension)}


@contextmanager
def ready_pool(scratch, seconds, evaluators, dimension):
    os.environ.update(private_environment(scratch))
    import ray

    from client_ray.cluster.actors.pool import EvaluatorPool

    ray.init("local", include_dashboard=False, log_to_driver=False, logging_level="error")
    recipe = Recipe.of(function_spec(sleeping_banana(seconds), bounds(dimension)))
    settings = resolve_settings({"evaluators": evaluators})
    try:
        with closing(EvaluatorPool(recipe, settings, "fixed", Halt())) as pool:
            folder = RunFolder.create(scratch / "run", pool.first_ready().space, settings)
            pool.store_in(folder.evaluations)
            while pool.activity.evaluators < evaluators:
                time.sleep(0.5)
            yield pool, folder
    finally:
        ray.shutdown()


def time_batch(pool, calls, rows, dimension):
    points = np.random.default_rng(0).normal(size=(calls, rows, dimension))
    started = time.perf_counter()
    for future in pool.submit([Request(i, block, "learn", 0) for i, block in enumerate(points)]):
        future.result()
    return time.perf_counter() - started


def measure_pool(scratch, seconds=1.0, evaluators=32, dimension=30):
    with ready_pool(scratch, seconds, evaluators, dimension) as (pool, folder):
        wall = time_batch(pool, 30 * evaluators, 1, dimension)
    ideal = folder.evaluations.table().seconds.sum() / evaluators
    print(f"{evaluators} Evaluators, {len(folder.evaluations)} points of {seconds:g} s")
    print(f"{wall:.1f} s against an ideal {ideal:.1f} s: {ideal / wall:.1%} of the throughput")


def measure_ceiling(scratch, evaluators=4, dimension=30):
    with ready_pool(scratch, 0, evaluators, dimension) as (pool, _):
        for calls, rows in ((3000, 1), (200, 100)):
            used = time.process_time()
            wall = time_batch(pool, calls, rows, dimension)
            used = time.process_time() - used
            print(
                f"{rows:3} a request: {calls * rows / wall:,.0f} evaluations a second on "
                f"{os.cpu_count()} cores in all; {1e3 * used / (calls * rows):.2f} ms of the "
                "Driver's CPU each"
            )


def write_input(scratch, seconds):
    here = {"python_path": str(Path(__file__).absolute().parent)}
    info = {
        "theory": {"sleeping_theory.Wave": {**here, "seconds": seconds, "speed": 0.1}},
        "likelihood": {"sleeping_theory.Survey": {**here, "speed": 1000}},
        "params": {name: {"prior": [-0.3, 0.3], "ref": 0.01, "proposal": 0.02} for name in NAMES},
    }
    (scratch / "input.yaml").write_text(yaml.safe_dump(info))
    return scratch / "input.yaml"


def print_run(folder, evaluators):
    summary = folder.read_summary()
    busy = folder.evaluations.table().seconds.sum() / evaluators
    print(
        f"{evaluators:4} Evaluators: {summary.theory_calls} theory calls in {summary.iterations} "
        f"iterations, {'' if summary.converged else 'not '}converged; busy for "
        f"{busy / summary.seconds.total:.0%} of {summary.seconds.total:.0f} s, with calls in "
        f"flight for {summary.seconds.evaluate:.0f} s",
        flush=True,
    )


def measure_run(scratch, seconds=10.0, evaluators=None):
    for size in [evaluators] if evaluators else POOLS:
        output = scratch / f"run{size}"
        client_ray.run(
            write_input(scratch, seconds), output=output, evaluators=size, address="local"
        )
        print_run(RunFolder(output), size)


class SleepingThreads(SerialEvaluators):
    """Shows what the loop's batches leave idle, without two processes an Evaluator."""

    def __init__(self, problem, store, size, seconds):
        super().__init__(problem, store)
        self.size, self._seconds = size, seconds
        self._threads, self._lock = ThreadPoolExecutor(size), threading.Lock()
        self._busy_until = 0.0

    def submit(self, requests):
        return [self._threads.submit(self._serve, request) for request in requests]

    def replay(self, points, codes, decode):
        with self._lock:
            return super().replay(points, codes, decode)

    def _serve(self, request):
        cost, started = self._seconds * np.random.default_rng().uniform(0.8, 1.2), time.monotonic()
        time.sleep(cost)
        with self._lock:
            (point,) = request.points
            self._store.append(request, 0, replace(self._problem.evaluate(point), seconds=cost))
            since, self._busy_until = max(started, self._busy_until), time.monotonic()
            self.busy_seconds += self._busy_until - since


def measure_threads(scratch, seconds=10.0, evaluators=None):
    from client_ray.loop import learn
    from client_ray.trainer import Trainer

    spec, settings = read_input(str(write_input(scratch, 0))).spec, resolve_settings({})
    problem = build_problem(spec, scratch)
    for size in [evaluators] if evaluators else POOLS:
        folder = RunFolder.create(scratch / f"run{size}", problem.space, settings, spec)
        threads = SleepingThreads(problem, folder.evaluations, size, seconds)
        learn(folder, settings, threads, Trainer())
        print_run(folder, size)


if __name__ == "__main__":
    measures = {
        "pool": measure_pool,
        "ceiling": measure_ceiling,
        "run": measure_run,
        "threads": measure_threads,
    }
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--seconds", type=float, help="cost of a point, but for ceiling")
    parser.add_argument("--evaluators", type=int)
    parser.add_argument("--dimension", type=int, help="for pool and ceiling")
    options = vars(parser.parse_args())
    folder = make_scratch()
    try:
        measures[options.pop("measure")](folder, **options)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
