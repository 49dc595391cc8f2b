"""`client-ray sample`."""

from collections.abc import Container
from pathlib import Path

import click

from client_ray.cli import results
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.results.marginals import CONVENTION, Marginal, is_chi2, marginals_of
from client_ray.results.new_chain import FEWEST_SAMPLES, MOST_SAMPLES, SAMPLERS, NewChain
from client_ray.results.periodic import unwrap
from client_ray.results.report.limits import table_row, write_limits
from client_ray.runs.chains import write_columns
from client_ray.runs.folder import RunFolder
from client_ray.terminal.console import print_table, say


@click.command("sample")
@results.folder_argument
@click.option(
    "-n",
    "--samples",
    type=click.IntRange(FEWEST_SAMPLES, MOST_SAMPLES),
    metavar="N",
    help="Effective samples of the slowest parameter [as many as the run's].",
)
@click.option(
    "--sampler",
    type=click.Choice(SAMPLERS),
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
    changes, folder = results.prior_changes(priors), RunFolder(path)
    name = "sample" + f"_T{temperature:g}".replace(".", "p") * (temperature != 1)
    root = output or path / "chains" / (name + "_prior" * bool(changes))
    if root.is_dir():
        raise InputError(f"{root} is a folder. Give a root such as {root / 'chain'}.")
    if root.resolve() == folder.chain_root.resolve() and (changes or temperature != 1):
        raise InputError(f"{root} is kept for the run's own posterior. Choose another root.")
    with results.opened(path) as result:
        new = result.new_chain(samples, changes, temperature, sampler, seed)
        converged, unlearned = result.converged, result.summary.unlearned
        write_columns(root, new.space, new.chain.log_posterior, new.columns, converged, unlearned)
        marginals = marginals_of(*unwrap(new.space, new.columns))
        write_limits(root, marginals, result.caveats(), unlearned, converged)
        _show(marginals, new, unlearned)
        say(f"GetDist chain: {root}")


def _show(marginals: list[Marginal], new: NewChain, unlearned: Container[str]) -> None:
    chain, space = new.chain, new.space
    effective = dict(zip(space.names, map("{:,.0f}".format, chain.effective_samples), strict=True))
    rows = [
        [one.title, *table_row(one, unlearned), effective.get(one.name, "")]
        for one in marginals
        if not is_chi2(space, one.name)
    ]
    print_table(["parameter", "median", "68%", "95%", "effective samples"], rows)
    say(CONVENTION)
    say(f"{len(chain.points):,} samples, at least {chain.effective_samples.min():,.0f} effective.")
