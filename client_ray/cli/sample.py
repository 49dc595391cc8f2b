"""`client-ray sample`."""

import math
from pathlib import Path

import click
import numpy as np

from client_ray.analysis.coverage import measure_coverage
from client_ray.cli import results
from client_ray.cli.console import say
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.report.numbers import number_format
from client_ray.runs.chains import write_chain
from client_ray.sampling.hamiltonian import sample_by_gradient
from client_ray.sampling.priors import change_prior
from client_ray.sampling.sampler import Chain, sample_posterior

_MOST_SAMPLES = 2_000_000
_SETTLED = 0.01


@click.command("sample")
@results.folder_argument
@click.option(
    "-n",
    "--samples",
    type=click.IntRange(100, _MOST_SAMPLES),
    metavar="N",
    help="Effective samples of the slowest parameter [as many as the run's].",
)
@click.option(
    "--sampler",
    type=click.Choice(["emcee", "hmc"]),
    default="emcee",
    help="emcee with proposals from a fitted mixture (the default), or Hamiltonian Monte Carlo.",
)
@click.option(
    "--temperature", type=float, default=1.0, metavar="T", help="Sample prior × L^(1/T) [1]."
)
@results.prior_option
@click.option("-o", "--output", type=PATH, metavar="ROOT", help="GetDist root [DIR/chains/sample].")
@results.seed_option
def command(
    path: Path,
    samples: int | None,
    sampler: str,
    temperature: float,
    priors: tuple[str, ...],
    output: Path | None,
    seed: int,
) -> None:
    """Draw a new chain from the surrogate, with no true evaluation."""
    if not 0 < temperature < math.inf:
        raise InputError(f"--temperature must be a positive number, not {temperature:g}.")
    changes = results.prior_changes(priors)
    folder, emulator = results.open_run(path)
    name = "sample" + f"_T{temperature:g}".replace(".", "p") * (temperature != 1)
    root = output or path / "chains" / (name + "_prior" * bool(changes))
    if root.is_dir():
        raise InputError(f"{root} is a folder. Give a root such as {root / 'chain'}.")
    if root.resolve() == folder.chain_root.resolve() and (changes or temperature != 1):
        raise InputError(f"{root} is kept for the run's own posterior. Choose another root.")
    prior, wanted = change_prior(emulator, changes), samples or folder.settings.effective_samples
    emulator, rng = prior.emulator, np.random.default_rng(seed)
    if sampler == "hmc":
        chain = sample_by_gradient(prior, wanted, rng, temperature)
    else:
        chain = sample_posterior(emulator, wanted, rng, temperature, prior)
    points = chain.points
    log_likelihood, derived = emulator.log_likelihood(points), emulator.derived(points)
    write_chain(root, emulator.space, points, chain.log_posterior, log_likelihood, derived)

    _show(emulator.parameters, chain)
    results.warn(measure_coverage(emulator, points, temperature).warnings())
    if chain.effective_samples.min() < wanted or chain.r_minus_1 > max(_SETTLED, 50 / wanted):
        other = "emcee" if sampler == "hmc" else "hmc"
        results.warn([f"The chain mixes slowly and may be off. Try --sampler {other}."])
    say(f"GetDist chain: {root}")


def _show(names: list[str], chain: Chain) -> None:
    rows = []
    for name, values, effective in zip(names, chain.points.T, chain.effective_samples, strict=True):
        mean, sigma = values.mean(), values.std()
        style = number_format(sigma, max(abs(mean), sigma))
        rows.append([name, format(mean, style), f"{sigma:.3g}", f"{effective:,.0f}"])
    results.print_table(["parameter", "mean", "σ", "effective samples"], rows)
    say(
        f"{len(chain.points):,} samples, at least {chain.effective_samples.min():,.0f} effective; "
        f"R−1 = {chain.r_minus_1:.2g}."
    )
