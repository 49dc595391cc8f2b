"""`client-ray report`."""

import os
from pathlib import Path

import click

from client_ray import api
from client_ray.cli.options import PATH
from client_ray.errors import InputError
from client_ray.results.report import write_report
from client_ray.results.report.overview import Overview
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.grid import holds_grid
from client_ray.terminal.console import say


@click.command("report")
@click.argument("path", metavar="DIR...", type=PATH)
@click.argument("more", metavar="[PARAMETER]...", nargs=-1)
@click.option(
    "-o", "--output", type=PATH, metavar="FOLDER", help="Report all DIRs together, there."
)
def command(path: Path, more: tuple[str, ...], output: Path | None) -> None:
    """Write a run's report.html, its tables of limits and a paragraph on the method.

    With -o, put the runs into one table, with the tensions between them and overlaid contours.
    PARAMETERs, sampled or derived, choose what the triangle plots show.
    """
    if output is None and holds_grid(path):
        api.report_grid(path, more)
        return
    if output is not None:
        runs = [word for word in more if os.sep in word or holds_run(Path(word))]
        api.report([path, *runs], output, [word for word in more if word not in runs])
        return
    overview = Overview(RunFolder(path))
    if any(word not in overview.columns and holds_run(Path(word)) for word in more):
        raise InputError("A report of several runs needs a folder of its own. Name it with -o.")
    say(f"Report: {path / write_report(overview, more).name}")
