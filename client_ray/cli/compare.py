"""`client-ray compare`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
import numpy as np

from client_ray.arrays import Floats
from client_ray.cli import results
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.hosts.names import chain_name
from client_ray.results.comparison import Difference, compare_column, match_columns
from client_ray.results.coverage import measure_coverage
from client_ray.results.periodic import unwrap, wrap_into
from client_ray.results.reference import Reference, read_reference
from client_ray.results.report.triangle import Samples, choose_parameters, triangle_plot
from client_ray.results.result import Result
from client_ray.runs.chains import read_columns
from client_ray.runs.files import replacing, write_text
from client_ray.runs.folder import RunFolder
from client_ray.terminal.console import print_table, say

_COVERAGE_DRAWS = 2000
_TOLERATED_SHARE = 0.01
# A temperature of 1.1 widens an interval by 5%.
_TOLERATED_HEAT = 1.1
_SAME_SHAPE = 0.95


@click.command("compare")
@results.folder_argument
@click.argument("root", metavar="CHAIN_ROOT", type=PATH)
@click.argument("plotted", metavar="[PARAMETER]...", nargs=-1)
@click.option(
    "--burn-in",
    type=float,
    metavar="SHARE",
    help="Share of each chain file to drop [0.3 of a Metropolis chain, else 0].",
)
@click.option(
    "--temperature",
    type=float,
    metavar="T",
    help="At which the chain was run, such as MontePython's -T [what its files state].",
)
@click.option(
    "--rename", "renames", multiple=True, metavar="THEIRS=OURS", help="Match a name; repeatable."
)
def command(
    path: Path,
    root: Path,
    plotted: tuple[str, ...],
    burn_in: float | None,
    temperature: float | None,
    renames: tuple[str, ...],
) -> None:
    """Compare a run's posterior with a Cobaya, MontePython, CosmoSIS or GetDist chain.

    CHAIN_ROOT is the chain's prefix, or MontePython's output folder. PARAMETERs choose what the
    triangle plot shows.
    """
    if burn_in is not None and not 0 <= burn_in < 1:
        raise InputError(f"--burn-in is a share, from 0 to below 1, not {burn_in:g}.")
    if temperature is not None and not 0 < temperature < np.inf:
        raise InputError(f"--temperature must be a positive number, not {temperature:g}.")
    aliases = {chain_name(k): v for k, v in results.pairs(renames, "--rename THEIRS=OURS").items()}
    with results.opened(path) as result:
        space, ours = unwrap(result.space, read_columns(RunFolder(path).chain_root))
        if not ours:
            raise InputError(f"{path} has no chain yet. `client-ray run --resume` goes on.")
        reference = read_reference(root, burn_in, temperature)
        matched, weights = match_columns(ours, reference.columns, aliases), reference.weights
        if reference.temperature is None:
            _refuse_if_tempered(result, matched, reference)
        theirs = wrap_into(space, matched)
        names = choose_parameters(space, {name: ours[name] for name in theirs}, plotted)
        found = {name: compare_column(ours[name], theirs[name], weights) for name in theirs}
        record = {
            "chain": str(root),
            "burn_in": reference.burn_in,
            "cm68": max(difference.cm68 for difference in found.values()),
            "cm95": max(difference.cm95 for difference in found.values()),
            "kl_rms": float(np.sqrt(np.mean([difference.kl**2 for difference in found.values()]))),
            "parameters": {name: asdict(difference) for name, difference in found.items()},
            "warnings": result.caveats(_beyond_reach(result, matched, weights)),
        }
        write_text(path / "comparison.json", json.dumps(record, indent=2) + "\n")
        layers = Samples("client-ray", ours), Samples(root.name or "reference", theirs, weights)
        image = triangle_plot(space, names, *layers)
        with replacing(path / "comparison.png") as file:
            file.write(image)

        say(f"{len(weights):,} rows of {root}, after a burn-in of {reference.burn_in:.0%}.")
        _show(found, record)
        say(f"Written to {path / 'comparison.json'} and comparison.png")


def _refuse_if_tempered(result: Result, theirs: dict[str, Floats], reference: Reference) -> None:
    """A chain at temperature T states a log-posterior that is the run's, divided by T."""
    if not theirs.keys() >= set(result.parameters):
        return
    step = 1 + len(reference.weights) // _COVERAGE_DRAWS
    theirs = wrap_into(result.space, theirs)
    points = np.column_stack([theirs[name][::step] for name in result.parameters])
    ours = result.log_likelihood(points) + result.log_prior(points)
    stated = -reference.minus_log_posterior[::step]
    usable = result.learned(points) & np.isfinite(ours) & np.isfinite(stated)
    ours, stated = ours[usable], stated[usable]
    if len(np.unique(stated)) < 10 or np.corrcoef(stated, ours)[0, 1] < _SAME_SHAPE:
        return
    slope = np.polyfit(stated, ours, 1)[0]
    if not 1 / _TOLERATED_HEAT < slope < _TOLERATED_HEAT:
        raise InputError(
            f"The chain's χ² is the run's divided by {slope:.2f}, as if MontePython ran with -T "
            f"{slope:.2g}. Give that with --temperature, or --temperature 1 to take the chain as "
            "it is."
        )


def _beyond_reach(result: Result, theirs: dict[str, Floats], weights: Floats) -> list[str]:
    if missing := [name for name in result.parameters if name not in theirs]:
        return [f"The chain lacks {', '.join(missing)}. --rename matches other names."]
    rows = np.random.default_rng(0).choice(len(weights), _COVERAGE_DRAWS, p=weights / weights.sum())
    theirs = wrap_into(result.space, theirs)
    points = np.column_stack([theirs[name][rows] for name in result.parameters])
    if (share := measure_coverage(result, points).unlearned) > _TOLERATED_SHARE:
        return [f"{share:.1%} of the chain lies where the training points do not reach."]
    return []


def _show(found: dict[str, Difference], record: dict[str, Any]) -> None:
    formats = {"cm68": ".3f", "cm68_noise": ".3f", "cm95": ".3f", "kl": ".1e", "shift": "+.3f"}
    rows = [
        [name, *(format(getattr(difference, key), style) for key, style in formats.items())]
        for name, difference in found.items()
    ]
    print_table(["parameter", "CM68", "its noise", "CM95", "KL", "shift in σ"], rows)
    worst68 = max(found, key=lambda name: found[name].cm68)
    worst95 = max(found, key=lambda name: found[name].cm95)
    say(
        f"Worst CM68 {record['cm68']:.3f} ({worst68}), worst CM95 {record['cm95']:.3f} "
        f"({worst95}), rms KL {record['kl_rms']:.2g}.",
        style="bold",
    )
