"""What the commands that use a finished run share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
import yaml
from rich import box
from rich.table import Table
from rich.text import Text

import client_ray
from client_ray.arrays import Floats
from client_ray.cli.console import console, printable, say
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.sampling.sampler import WALKERS, sample_posterior
from client_ray.surrogates.emulator import Emulator

folder_argument = click.argument("path", metavar="DIR", type=PATH)
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Seed of every random choice.",
)
prior_option = click.option(
    "--prior",
    "priors",
    multiple=True,
    metavar="NAME=PRIOR",
    help="A parameter's new prior, such as 'h={min: 0.6, max: 0.8}'; an external prior, such as "
    "'local=lambda h: stats.norm.logpdf(h, 0.73, 0.01)'; or NAME=none to drop one. Repeatable.",
)


def open_run(path: Path) -> tuple[RunFolder, Emulator]:
    folder, emulator = RunFolder(path), client_ray.load(path)
    warn(run_warnings(folder))
    return folder, emulator


def run_warnings(folder: RunFolder) -> list[str]:
    if folder.read_summary().converged:
        return []
    return ["The run has not converged, so this result may be wrong."]


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", style="yellow")


def posterior_samples(folder: RunFolder, emulator: Emulator) -> Floats:
    """The run's chain, (n, d), or a short new one if it was stopped before it wrote one."""
    if columns := read_columns(folder.chain_root):
        return np.column_stack([columns[name] for name in emulator.parameters])
    return sample_posterior(emulator, 4 * WALKERS, np.random.default_rng(0)).points


def pairs(texts: Sequence[str], usage: str) -> dict[str, str]:
    """The NAME=VALUE arguments of a flag."""
    found = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or name.startswith("lambda "):
            raise InputError(f"Write {usage}, not '{text}'.")
        found[name] = value
    return found


def prior_changes(texts: Sequence[str]) -> dict[str, Any]:
    """The values of `--prior`, as `change_prior` takes them."""
    return {name: _prior(text) for name, text in pairs(texts, "--prior NAME=PRIOR").items()}


def _prior(text: str) -> Any:
    if not text.startswith(("{", "[")):
        return None if text.lower() in ("none", "null") else text
    try:
        given = yaml.safe_load(text)
        if isinstance(given, list):
            given = dict(zip(("min", "max"), given, strict=True))
        # YAML takes 1e-3 for text.
        return {key: value if key == "dist" else float(value) for key, value in given.items()}
    except (yaml.YAMLError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"--prior: '{text}' is not like {{min: 0, max: 1}} or {{dist: norm, loc: 0, scale: 1}}."
        ) from None


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Names on the left, and numbers to the right of them."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console.print(table, soft_wrap=False)
