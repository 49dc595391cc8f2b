"""How well Evaluators are kept busy, measured with a likelihood that sleeps.

python benchmarks/throughput.py pool      one batch, against the ideal throughput
python benchmarks/throughput.py ceiling   evaluations a second when they cost nothing
python benchmarks/throughput.py run       the share of a whole run that Evaluators are busy
"""

import argparse
import os
import shutil
import time
from contextlib import closing, contextmanager

import numpy as np

import client_ray
from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.private import make_scratch, private_environment
from client_ray.cluster.recipe import Recipe
from client_ray.inputs.function import function_spec
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import Request
from client_ray.settings import resolve_settings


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


def measure_run(scratch, seconds=30.0, evaluators=32, dimension=10):
    started = time.perf_counter()
    likelihood, output = sleeping_banana(seconds), scratch / "run"
    client_ray.run(
        likelihood, bounds(dimension), output=output, evaluators=evaluators, address="local"
    )
    wall = time.perf_counter() - started
    folder = RunFolder(output)
    busy = folder.evaluations.table().seconds.sum() / evaluators
    loop = folder.read_summary().seconds.total
    print(f"{evaluators} Evaluators, {len(folder.evaluations)} points of {seconds:g} s")
    print(f"busy for {busy / loop:.1%} of the loop's {loop:.0f} s")
    print(f"busy for {busy / wall:.1%} of {wall:.0f} s, with Ray's start and the report")


if __name__ == "__main__":
    measures = {"pool": measure_pool, "ceiling": measure_ceiling, "run": measure_run}
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--seconds", type=float, help="cost of a point, for pool and run")
    parser.add_argument("--evaluators", type=int)
    parser.add_argument("--dimension", type=int)
    options = vars(parser.parse_args())
    folder = make_scratch()
    try:
        measures[options.pop("measure")](folder, **options)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
