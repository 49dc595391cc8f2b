"""`client-ray run`."""

from pathlib import Path
from typing import Any

import click

from client_ray.cli.ending import conclude, resumable
from client_ray.cli.options import chosen_settings, read_source, run_options
from client_ray.cli.progress import Display
from client_ray.cluster.submit.planning import stored_input
from client_ray.cluster.submit.runs import default_folder, start_run
from client_ray.inputs.inputs import DEFAULT_INPUT
from client_ray.runs.folder import RunFolder, holds_run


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

    INPUT is a Cobaya file, a MontePython .param file, a run file, `gaussian` or `banana`.
    Without one it is client-ray.yaml, else `banana`; `--resume -o DIR` takes the folder's own.
    """
    chosen = chosen_settings(**flags)
    if resume and output is not None and _takes_stored_input(source, output):
        given = stored_input(RunFolder(output), flags["packages_path"], flags["montepython"])
    else:
        given = read_source(source, **flags)
    path = output or default_folder(given)
    with resumable(), Display() as display:
        folder = start_run(
            given, path, chosen, display, resume=resume, force=force, address=address
        )
    conclude(folder)


def _takes_stored_input(source: str | None, output: Path) -> bool:
    return source is None and holds_run(output) and not Path(DEFAULT_INPUT).is_file()
