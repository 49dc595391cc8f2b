"""`client-ray derive`."""

import re
from pathlib import Path

import click
import numpy as np

from client_ray.cli import results
from client_ray.errors import InputError
from client_ray.results.derivation import Bands
from client_ray.results.marginals import CONVENTION, marginals_of
from client_ray.results.periodic import unwrap
from client_ray.results.report.band_files import write_bands
from client_ray.results.report.limits import quoted, write_limits
from client_ray.results.result import Result
from client_ray.runs.chains import read_chain, write_columns
from client_ray.terminal.console import print_table, say

_NAMED = re.compile(r"\s*([A-Za-z_]\w*)\s*=(?!=)(.*)", re.DOTALL)


@click.command("derive")
@results.folder_argument
@click.argument("wanted", metavar="[OUTPUT | NAME=FORMULA]...", nargs=-1)
@click.option("-z", "redshifts", metavar="Z,Z,...", help="Redshifts of the bands [0 to 3].")
def command(path: Path, wanted: tuple[str, ...], redshifts: str | None) -> None:
    """Give further derived parameters, and bands of the theory code's outputs, with no new call.

    Such as `age`, `Hubble` or 'hrd=H0 * rs_drag / 100'. Without any, list the stored outputs.
    """
    try:
        z = None if redshifts is None else [float(word) for word in redshifts.split(",")]
    except ValueError:
        raise InputError(f"-z takes numbers such as 0.5,1,2, not '{redshifts}'.") from None
    with results.opened(path) as result:
        axes = result.outputs
        if not wanted:
            for heading, is_table in (("Numbers", False), ("Tables, for bands", True)):
                names = [name for name, axis in axes.items() if bool(axis) == is_table]
                say(f"{heading}: {', '.join(names) or 'none'}")
        formulas = dict(_named(word) for word in wanted if not axes.get(word))
        tables = [
            result.bands(word, z if axes[word] == "z" else None)
            for word in wanted
            if axes.get(word)
        ]
        if formulas:
            _add_columns(result, formulas)
        for one in tables:
            _say_bands(one, write_bands(path / "bands", one, result.converged))


def _named(word: str) -> tuple[str, str]:
    if match := _NAMED.fullmatch(word):
        return match[1], match[2].strip()
    if not re.fullmatch(r"[\w.#+-]+", word):
        raise InputError(f"Give the formula a name, as in 'NAME={word}'.")
    return re.sub(r"\W", "_", word), word


def _add_columns(result: Result, formulas: dict[str, str]) -> None:
    """The run's own chain stays as its verdict left it."""
    derived = {name: result.derive(formula) for name, formula in formulas.items()}
    root = result.path / "chains" / "derived"
    log_posterior, columns = read_chain(root.with_name("posterior")) or (np.empty(0), {})
    if taken := [name for name, formula in formulas.items() if name in columns and formula != name]:
        raise InputError(f"The chain has a column {taken[0]} already. Choose another name.")
    columns |= {name: one.values for name, one in derived.items()}
    unlearned = result.summary.unlearned.keys() - derived.keys()
    write_columns(root, result.space, log_posterior, columns, result.converged, unlearned)
    marginals = marginals_of(*unwrap(result.space, columns))
    write_limits(root, marginals, result.caveats(), unlearned, result.converged)
    rows = [
        [one.title, *quoted(one), f"{derived[one.name].error:.2g}σ"]
        for one in marginals
        if one.name in derived
    ]
    print_table(["parameter", "median", "68%", "95%", "error"], rows)
    say(CONVENTION)
    say(f"GetDist chain: {root}")


def _say_bands(bands: Bands, file: Path) -> None:
    known = np.isfinite(bands.quantiles[0])
    say(f"Bands of {bands.name}, good to {bands.errors[known].max():.2g}σ: {file}, .png and .pdf")
    if not known.all():
        say(f"The calls do not determine {np.sum(~known)} of its {len(known)} rows, which are nan.")
