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
    from client_ray.network.emulator import Emulator
    from client_ray.network.region import region
    from client_ray.network.rows import Rows
    from client_ray.network.tasks import train_network
    from client_ray.sampling.tasks import survey
    from client_ray.settings import resolve_settings

    problem, rng = curved(dimension, bend=0.1 / dimension), np.random.default_rng(0)
    points, settings = problem.exact_draws(count, rng), resolve_settings()
    rows = Rows(
        points, points, np.zeros(dimension), problem.log_likelihood(points), np.zeros(count),
        np.arange(count), region(problem.space, points, settings),
    )  # fmt: skip
    started = time.process_time()
    fit = train_network(rows, None, 0, settings, rng)
    trained = time.process_time()
    survey(Emulator(problem.space, fit), None, [2, 4, 16], settings, rng)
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
