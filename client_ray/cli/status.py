"""`client-ray status`."""

from pathlib import Path

import click

from client_ray import api
from client_ray.cli.options import PATH
from client_ray.cluster.messages import Ending, Progress
from client_ray.cluster.submit.runs import commanded, inspect_run
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.grid import Grid, holds_grid
from client_ray.runs.records import Summary
from client_ray.terminal.console import say
from client_ray.terminal.ending import report_if_stale, say_verdict, say_where
from client_ray.terminal.progress import (
    counted,
    describe_accuracy,
    describe_activity,
    describe_work,
)


@click.command("status")
@click.argument("path", metavar="DIR", type=PATH)
@click.option("--address", help="The cluster of a run that was submitted from another machine.")
def command(path: Path, address: str | None) -> None:
    """Say how far a run has come. The results of a submitted run that has ended are fetched."""
    state = inspect_run(path := commanded(path), address)
    if holds_grid(path):
        return _say_grid(path, state)
    if isinstance(state, Progress):
        say(f"Running: {describe_activity(state)}.", style="bold")
        done = f"{counted(state.iterations, 'iteration')}, {describe_work(state)}"
        say(f"{done}, {describe_accuracy(state)}.")
        return
    if isinstance(state, Ending) and state.kind != "finished":
        say(f"The submitted run ended ({state.kind}). {state.message}".strip())
        if not holds_run(path):
            return
    folder = RunFolder(path)
    summary = folder.read_summary()
    if summary.converged or summary.limit:
        say_verdict(summary, folder.settings)
        if state is not None:
            report_if_stale(folder)
    else:
        stored = counted(len(folder.evaluations), "evaluation")
        say(f"Stopped after {counted(summary.iterations, 'iteration')}, with {stored} stored.")
        say("`client-ray run --resume` goes on.")
    say_where(folder)


def _say_grid(path: Path, state: Progress | Ending | None) -> None:
    is_running = isinstance(state, Progress)
    if isinstance(state, Progress):
        say(f"Running: {describe_activity(state)}. {describe_work(state)}.", style="bold")
    elif state and state.kind != "finished":
        say(f"The submitted grid ended ({state.kind}). {state.message}".strip())
    elif state:
        api.report_grid(path)
        return
    unfinished = False
    for name, failure in Grid.read(path).jobs.items():
        summary = RunFolder(path / name).read_summary() if holds_run(path / name) else Summary()
        verdict = "converged" if summary.converged else f"not converged ({summary.limit})"
        if not (summary.converged or summary.limit):
            verdict, unfinished = f"{counted(summary.iterations, 'iteration')} so far", True
        calls = counted(summary.theory_calls, "theory call")
        say(f"{name}: failed. {failure}" if failure else f"{name}: {verdict}, {calls}.")
    if unfinished and not is_running:
        say("`client-ray run --resume` goes on.")
