"""`client-ray compare`."""

import json
from dataclasses import asdict
from pathlib import Path

import click
import numpy as np

from client_ray.analysis.comparison import compare_column, match_columns
from client_ray.analysis.coverage import measure_coverage
from client_ray.analysis.reference import read_reference
from client_ray.cli import results
from client_ray.cli.console import say
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.inputs.names import chain_name
from client_ray.report.triangle import Samples, choose_parameters, triangle_plot
from client_ray.runs.chains import read_columns
from client_ray.runs.files import replacing, write_text

_COVERAGE_DRAWS = 2000
_TOLERATED_SHARE = 0.01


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
    "--rename", "renames", multiple=True, metavar="THEIRS=OURS", help="Match a name; repeatable."
)
def command(
    path: Path,
    root: Path,
    plotted: tuple[str, ...],
    burn_in: float | None,
    renames: tuple[str, ...],
) -> None:
    """Compare a run's posterior with a Cobaya, MontePython or GetDist chain.

    CHAIN_ROOT is the chain's prefix, or MontePython's output folder. PARAMETERs choose what the
    triangle plot shows.
    """
    if burn_in is not None and not 0 <= burn_in < 1:
        raise InputError(f"--burn-in is a share, from 0 to below 1, not {burn_in:g}.")
    aliases = {chain_name(k): v for k, v in results.pairs(renames, "--rename THEIRS=OURS").items()}
    folder, emulator = results.open_run(path)
    if not (ours := read_columns(folder.chain_root)):
        raise InputError(f"{path} has no chain yet. `client-ray run --resume` goes on.")
    reference = read_reference(root, burn_in)
    theirs, weights = match_columns(ours, reference.columns, aliases), reference.weights
    names = choose_parameters(folder.space, {name: ours[name] for name in theirs}, plotted)
    found = {name: compare_column(ours[name], values, weights) for name, values in theirs.items()}

    warnings = []
    if missing := [name for name in emulator.parameters if name not in theirs]:
        warnings.append(f"The chain lacks {', '.join(missing)}. --rename matches other names.")
    else:
        rows = np.random.default_rng(0).choice(
            len(weights), _COVERAGE_DRAWS, p=weights / weights.sum()
        )
        points = np.column_stack([theirs[name][rows] for name in emulator.parameters])
        if (share := measure_coverage(emulator, points).unlearned) > _TOLERATED_SHARE:
            warnings.append(
                f"{share:.1%} of the chain lies where the training points do not reach."
            )

    worst68 = max(found, key=lambda name: found[name].cm68)
    worst95 = max(found, key=lambda name: found[name].cm95)
    kl_rms = float(np.sqrt(np.mean([difference.kl**2 for difference in found.values()])))
    record = {
        "chain": str(root),
        "burn_in": reference.burn_in,
        "cm68": found[worst68].cm68,
        "cm95": found[worst95].cm95,
        "kl_rms": kl_rms,
        "parameters": {name: asdict(difference) for name, difference in found.items()},
        "warnings": results.run_warnings(folder) + warnings,
    }
    write_text(path / "comparison.json", json.dumps(record, indent=2) + "\n")
    layers = Samples("client-ray", ours), Samples(root.name or "reference", theirs, weights)
    image = triangle_plot(folder.space, names, *layers)
    with replacing(path / "comparison.png") as file:
        file.write(image)

    say(f"{len(weights):,} rows of {root}, after a burn-in of {reference.burn_in:.0%}.")
    results.print_table(
        ["parameter", "CM68", "its noise", "CM95", "KL", "shift in σ"],
        [
            [
                name,
                f"{d.cm68:.3f}",
                f"{d.cm68_noise:.3f}",
                f"{d.cm95:.3f}",
                f"{d.kl:.1e}",
                f"{d.shift:+.3f}",
            ]
            for name, d in found.items()
        ],
    )
    say(
        f"Worst CM68 {record['cm68']:.3f} ({worst68}), worst CM95 {record['cm95']:.3f} "
        f"({worst95}), rms KL {kl_rms:.2g}.",
        style="bold",
    )
    results.warn(warnings)
    say(f"Written to {path / 'comparison.json'} and comparison.png")
