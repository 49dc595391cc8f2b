"""`client-ray report`."""

from pathlib import Path

import click

from client_ray.cli.console import say
from client_ray.cli.options import PATH
from client_ray.report import write_report
from client_ray.runs.folder import RunFolder


@click.command("report")
@click.argument("path", metavar="DIR", type=PATH)
@click.argument("parameters", metavar="[PARAMETER]...", nargs=-1)
def command(path: Path, parameters: tuple[str, ...]) -> None:
    """Write report.html: the verdict, intervals, plots, failures and where the time went.

    PARAMETERs, sampled or derived, choose what the triangle plot shows.
    """
    say(f"Report: {path / write_report(RunFolder(path), parameters).name}")
