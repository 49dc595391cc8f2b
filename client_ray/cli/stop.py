"""`client-ray stop`."""

from pathlib import Path

import click

from client_ray.cli.options import PATH
from client_ray.cluster.submit.runs import commanded, stop_run
from client_ray.errors import InputError
from client_ray.runs.folder import RunFolder
from client_ray.runs.grid import holds_grid
from client_ray.terminal.console import say


@click.command("stop")
@click.argument("path", metavar="DIR", type=PATH)
@click.option("--address", help="The cluster of a run that was submitted from another machine.")
def command(path: Path, address: str | None) -> None:
    """Stop a run, here or on a cluster, and wait until it can be resumed."""
    if commanded(path) != path:
        raise InputError(f"{path} is a job of a grid. Stop the whole of it, in {commanded(path)}.")
    if stop_run(path, address):
        say("Stopped. What was evaluated is stored, and `client-ray run --resume` goes on.")
    else:
        say(f"Nothing is running in {path if holds_grid(path) else RunFolder(path).path}.")
