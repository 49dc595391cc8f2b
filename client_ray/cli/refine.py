"""`client-ray refine`."""

from pathlib import Path
from typing import Any

import click

from client_ray.cli.ending import conclude, resumable
from client_ray.cli.options import PATH, chosen_settings, evaluation_options
from client_ray.cli.progress import Display
from client_ray.cluster.submit.runs import refine_run
from client_ray.runs.folder import RunFolder
from client_ray.settings import Settings, resolve_settings

_AIMS = ("accuracy", "kappa", "training_temperature", "effective_samples")
_BEST_ACCURACY = 0.001
_MOST_SAMPLES = 1_000_000
_HOTTEST = 1000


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
    folder = RunFolder(path)
    chosen = chosen_settings(**flags)
    has_aim = tails is not None or any(name in chosen for name in _AIMS)
    if accuracy is None and not has_aim and folder.read_summary().converged:
        accuracy = max(folder.settings.accuracy / 2, _BEST_ACCURACY)
    aims = stricter_settings(folder.settings, accuracy, tails)
    with resumable(), Display() as display:
        if aims:
            display.say(f"Refining with {', '.join(f'{k} = {v:g}' for k, v in aims.items())}.")
        folder = refine_run(
            folder,
            aims | chosen,
            display,
            packages_path=packages_path,
            montepython=montepython,
            address=address,
        )
    conclude(folder)


def stricter_settings(
    settings: Settings, accuracy: float | None, tails: float | None
) -> dict[str, float]:
    """The settings that follow from the aims."""
    aims: dict[str, float] = {}
    if accuracy is not None:
        aims["accuracy"] = resolve_settings({"accuracy": accuracy}).accuracy
        # The chain's own noise must shrink with the surrogate's error.
        samples = min(
            settings.effective_samples * (settings.accuracy / accuracy) ** 2, _MOST_SAMPLES
        )
        aims["effective_samples"] = max(settings.effective_samples, round(samples))
    if tails is not None:
        aims["kappa"] = resolve_settings({"kappa": tails}).kappa
        # A likelihood to the power 1/T is √T times as wide.
        temperature = min(settings.training_temperature * (tails / settings.kappa) ** 2, _HOTTEST)
        aims["training_temperature"] = max(settings.training_temperature, temperature)
    return aims
