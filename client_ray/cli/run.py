"""`client-ray run`."""

from pathlib import Path
from typing import Any

import click

from client_ray import api
from client_ray.cli.options import chosen_settings, input_paths, run_options
from client_ray.cli.results import conclude, resumable


@click.command("run")
@run_options
def command(
    source: str | None,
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
    """
    chosen = chosen_settings(**flags)
    given = api.find_input(source, output if resume else None, **input_paths(**flags))
    with resumable():
        folder = api.run_input(given, output, chosen, resume=resume, force=force, address=address)
    conclude(folder)
