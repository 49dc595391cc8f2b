"""`client-ray report`."""

from pathlib import Path

import click

from client_ray.cli.options import PATH
from client_ray.results.report import write_report
from client_ray.results.report.overview import Overview
from client_ray.runs.folder import RunFolder
from client_ray.terminal.console import say


@click.command("report")
@click.argument("path", metavar="DIR", type=PATH)
@click.argument("parameters", metavar="[PARAMETER]...", nargs=-1)
def command(path: Path, parameters: tuple[str, ...]) -> None:
    """Write report.html, and the tables of limits beside the chain.

    PARAMETERs, sampled or derived, choose what the triangle plot shows.
    """
    say(f"Report: {path / write_report(Overview(RunFolder(path)), parameters).name}")
