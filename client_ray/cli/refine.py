"""`client-ray refine`."""

from pathlib import Path
from typing import Any

import click

from client_ray import api
from client_ray.cli.options import PATH, chosen_settings, evaluation_options
from client_ray.cli.results import conclude, resumable


@click.command("refine")
@click.argument("path", metavar="DIR", type=PATH)
@click.option("--accuracy", type=float, metavar="SIGMA", help="How far intervals may be off, in σ.")
@click.option("--tails", type=float, metavar="SIGMAS", help="How far out χ² is to be right, in σ.")
@evaluation_options
def command(
    path: Path,
    accuracy: float | None,
    tails: float | None,
    address: str | None,
    packages_path: Path | None,
    montepython: Path | None,
    **flags: Any,
) -> None:
    """Spend more true evaluations on a run, for a tighter accuracy or further into the tails.

    With no aim given, a converged run's accuracy is halved, and any other run goes on.
    """
    where = {"packages_path": packages_path, "montepython": montepython, "address": address}
    with resumable():
        folder = api.refine(path, accuracy, tails, chosen_settings(**flags), **where)
    conclude(folder)
