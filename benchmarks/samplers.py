"""Effective samples a second of each sampler on one run's surrogate, against emcee's stretch move.

python benchmarks/samplers.py runs/banana29

The stretch move is emcee's own, with all walkers in one batch. It starts from the posterior and
pays for no burn-in, while the others pay for their cooling and tuning. Seconds are CPU seconds.
"""

import argparse
import time

import emcee
import numpy as np

import client_ray
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.sampling.hamiltonian import sample_by_gradient
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.sampling.priors import Prior
from client_ray.sampling.sampler import sample
from client_ray.sampling.target import posterior as target_of

WALKERS = 512
THINNING = 50


def stretch(emulator, posterior, steps, rng):
    sampler = emcee.EnsembleSampler(
        WALKERS, posterior.shape[1], target_of(emulator).log_density, vectorize=True
    )
    sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(
        rng.choice(posterior, WALKERS, replace=False), steps // THINNING, thin_by=THINNING
    )
    chain = sampler.get_chain()
    # From the scatter of the walkers' means. Too few steps would overstate it.
    effective = WALKERS * chain.var(axis=(0, 1)) / chain.mean(axis=0).var(axis=0)
    return chain.reshape(-1, posterior.shape[1]), effective.min()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run")
    parser.add_argument("--samples", type=int, default=30_000)
    parser.add_argument("--stretch-steps", type=int, default=10_000)
    options = parser.parse_args()
    emulator, rng = client_ray.load(options.run), np.random.default_rng(0)
    columns = read_columns(RunFolder(options.run).chain_root)
    posterior = np.column_stack([columns[name] for name in emulator.parameters])
    target_of(emulator).log_density(posterior[:256])  # Loading TensorFlow is not timed.

    def of(chain):
        return chain.points, chain.effective_samples.min()

    samplers = {
        "stretch": lambda: stretch(emulator, posterior, options.stretch_steps, rng),
        "emcee": lambda: of(sample(target_of(emulator), options.samples, rng).chain),
        "hmc": lambda: of(sample_by_gradient(Prior(emulator), options.samples, rng)),
    }
    print("sampler   effective  seconds  a second    ratio  CM68 from the run's chain")
    rates = {}
    for name, sampler in samplers.items():
        started = time.process_time()
        points, effective = sampler()
        seconds = time.process_time() - started
        rates[name] = effective / seconds
        miss = credible_metric(
            credible_interval(points, 68), credible_interval(posterior, 68)
        ).max()
        print(
            f"{name:8} {effective:10,.0f} {seconds:8.1f} {rates[name]:9,.0f} "
            f"{rates[name] / rates['stretch']:8.1f}  {miss:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
