"""How one fit and one survey grow with the number of points and of dimensions.

python benchmarks/scaling.py [DIMENSION:POINTS...]
"""

import resource
import subprocess
import sys
import time

import numpy as np

CASES = ["10:1500", "10:15000", "100:6000"]


def measure(dimension, count):
    from client_ray.hosts.shapes import curved
    from client_ray.runs.table import EvaluationTable
    from client_ray.sampling.samples import mixture_samples
    from client_ray.settings import resolve_settings
    from client_ray.surrogates.emulator import Emulator
    from client_ray.trainer import Trainer

    problem, zeros = curved(dimension, bend=0.1 / dimension), np.zeros(count)
    points = problem.exact_draws(count, np.random.default_rng(0))
    table = EvaluationTable(
        points, problem.log_likelihood(points), np.zeros((count, 0)), np.full(count, "ok"),
        np.full(count, "", object), np.arange(count), np.full(count, "learn"), zeros, zeros == 0,
        zeros,
    )  # fmt: skip
    trainer, started = Trainer(problem.space, resolve_settings()), time.process_time()
    fit = trainer.train(table, None, 0, [0])
    trained = time.process_time()
    mixture_samples(Emulator(problem.space, fit), resolve_settings(), [0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{dimension} dimensions, {count} points: training {trained - started:.0f} CPU s, "
        f"sampling {time.process_time() - trained:.0f} CPU s, peak memory {peak:.1f} GB"
    )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        measure(*map(int, sys.argv[1].split(":")))
    else:
        # A process each, since peak memory never falls.
        for case in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, __file__, case], check=True)
