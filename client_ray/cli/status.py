"""`client-ray status`."""

from pathlib import Path

import click

from client_ray.cli.options import PATH
from client_ray.cluster.messages import Ending, Progress
from client_ray.cluster.submit.runs import inspect_run
from client_ray.runs.folder import RunFolder, holds_run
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
    state = inspect_run(path, address)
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
