"""`client-ray run`."""

import sys
from pathlib import Path
from typing import Any

import click

from client_ray import api
from client_ray.cli import FAILED, NOT_CONVERGED
from client_ray.cli.options import chosen_settings, input_paths, run_options
from client_ray.cli.results import conclude, resumable
from client_ray.hosts.jobs import is_grid
from client_ray.runs.grid import holds_grid
from client_ray.settings import resolve_settings


@click.command("run")
@run_options
def command(
    sources: tuple[str, ...],
    output: Path | None,
    resume: bool,
    force: bool,
    address: str | None,
    **flags: Any,
) -> None:
    """Learn a surrogate of a likelihood, check it against the truth, and write its chains.

    INPUT is a Cobaya file, a MontePython .param file, a CosmoSIS .ini file, a run file, `gaussian`
    or `banana`. Without one it is client-ray.yaml, else `banana`; `--resume -o DIR` takes
    the folder's own.

    A Cobaya grid file, or several inputs, are run as a grid, whose jobs share their theory calls.
    """
    chosen, paths = chosen_settings(**flags), input_paths(**flags)
    how: dict[str, Any] = {"resume": resume, "force": force, "address": address}
    if is_grid(sources) or (not sources and resume and output and holds_grid(output)):
        resolve_settings(chosen)  # So that no other name passes for a keyword.
        with resumable():
            rows = api.run_grid(sources, output=output, **how, **paths, **chosen)
        if any(row["note"].startswith("Failed") for row in rows):
            sys.exit(FAILED)
        sys.exit(0 if all(row["converged"] for row in rows) else NOT_CONVERGED)
    given = api.find_input(next(iter(sources), None), output if resume else None, **paths)
    with resumable():
        folder = api.run_input(given, output, chosen, **how)
    conclude(folder)
