"""`client-ray tune`."""

import math
import sys
import textwrap
from collections import Counter
from pathlib import Path
from typing import Any

import click
from rich import box
from rich.table import Table

from client_ray.cli import NOT_CONVERGED
from client_ray.cli.options import PATH
from client_ray.errors import RunError, Stopped
from client_ray.terminal.console import console, say
from client_ray.terminal.progress import counted
from client_ray.tuning.folder import take_folder
from client_ray.tuning.launch import SweepWatcher, run_sweep
from client_ray.tuning.outputs import write_best, write_plots, write_trials
from client_ray.tuning.plots import objective_name
from client_ray.tuning.standings import BASELINE, Standing, standings
from client_ray.tuning.sweep import Sweep
from client_ray.tuning.sweep_file import read_sweep
from client_ray.tuning.trials import Trial


@click.command("tune")
@click.argument("source", metavar="SWEEP.yaml", type=PATH)
@click.option("-o", "--output", type=PATH, metavar="DIR", help="Sweep folder [runs/tune-NAME].")
@click.option("-r", "--resume", is_flag=True, help="Go on; no trial that has ended runs again.")
@click.option("--address", metavar="ADDRESS", help="The cluster, as for `run`.")
def command(source: Path, output: Path | None, resume: bool, address: str | None) -> None:
    """Search for better settings with Ray Tune, and write the winner as a run file.

    Exits with 3 if the winner did not reach the sweep's target on every seed.
    """
    sweep, path = read_sweep(source), output or Path("runs", f"tune-{source.stem}")
    with take_folder(path.absolute(), sweep, resume) as folder:
        if folder.trials:
            say(f"Going on from {counted(len(folder.trials), 'trial')}.")
        try:
            run_sweep(sweep, folder, address, _Display(sweep))
        except KeyboardInterrupt:
            raise Stopped("Stopped. `--resume` goes on from the trials that have ended.") from None
        finally:
            if folder.trials:
                write_trials(folder.path, sweep, folder.trials)
        if not (ranking := standings(sweep, folder.trials)):
            reason = Counter(trial.reason for trial in folder.trials).most_common(1)[0][0]
            raise RunError(f"Every trial failed, most often with: {reason}")
        write_best(folder.path, sweep, ranking[0])
        write_plots(folder.path, sweep, folder.trials, ranking[0])
    console.print(_table(sweep, ranking), soft_wrap=False)
    say(_verdict(sweep, ranking), style="bold")
    say(f"Trials and plots: {path}")
    say(f"Run the winner:   client-ray run {path / 'best.yaml'}")
    if ranking[0].misses:
        sys.exit(NOT_CONVERGED)


class _Display(SweepWatcher):
    def __init__(self, sweep: Sweep) -> None:
        self._sweep = sweep

    def say(self, text: str) -> None:
        say(text)

    def trial_ended(self, trial: Trial) -> None:
        if trial.repeat:
            say(f"{_name(trial.candidate)} on fresh seed {trial.repeat}: {_outcome(trial)}")
        else:
            values = ", ".join(f"{name}={_shown(value)}" for name, value in trial.values.items())
            say(f"{_name(trial.candidate)} of {self._sweep.trials} ({values}): {_outcome(trial)}")


def _name(candidate: int) -> str:
    return "Baseline" if candidate == BASELINE else f"Trial {candidate}"


def _shown(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _outcome(trial: Trial) -> str:
    if trial.status == "failed":
        return f"failed with {trial.reason}"
    last = trial.curve[-1]
    words = {
        "reached": "reached the target",
        "fitted": f"held-out error in χ² of {last.error:.3g}",
        "short": "ended short of the target",
        "stopped": "stopped by ASHA",
    }
    return f"{words[str(trial.status)]} with {counted(last.evaluations, 'evaluation')}"


def _table(sweep: Sweep, ranking: list[Standing]) -> Table:
    names = [name for name in sweep.space if name != "seed"]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in (
        "",
        *(name.replace("_", " ") for name in names),
        objective_name(sweep),
        "seeds",
    ):
        # A word a line, so that a narrow terminal breaks none.
        table.add_column("\n".join(textwrap.wrap(heading, 11)), justify="right", overflow="fold")
    for standing in ranking:
        settings = sweep.settings_with(standing.values, seed=0)
        figure = _shown(standing.mean) if standing.objectives else "-"
        if math.isfinite(standing.spread):
            figure += f" ± {_shown(standing.spread)}"
        table.add_row(
            _name(standing.candidate),
            *(_shown(getattr(settings, name)) for name in names),
            figure,
            f"{len(standing.objectives)} of {len(standing.trials)}",
        )
    return table


def _verdict(sweep: Sweep, ranking: list[Standing]) -> str:
    winner = ranking[0]
    if winner.misses:
        advice = "" if sweep.run else " Raise budget.evaluations, or ask for less under `target`."
        return f"No candidate succeeded on every seed; best.yaml holds the nearest.{advice}"
    if not sweep.confirm.seeds:
        return f"{_name(winner.candidate)} leads, on one seed only: it may have been lucky."
    if winner.candidate == BASELINE:
        return "No leader beats the baseline on fresh seeds, so best.yaml keeps its settings."
    baseline = next(standing for standing in ranking if standing.candidate == BASELINE)
    if winner.clearly_beats(baseline):
        return f"{_name(winner.candidate)} wins, and beats the baseline by more than the spread."
    return f"{_name(winner.candidate)} wins, but its gain over the baseline is within the spread."
