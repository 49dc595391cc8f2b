"""What is printed when a run has ended: the verdict, the intervals, and where the results are."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from client_ray.arrays import Floats
from client_ray.cli import NOT_CONVERGED
from client_ray.cli.console import console, printable, say
from client_ray.cli.progress import counted
from client_ray.errors import Stopped
from client_ray.inputs.analytic import ExactProblem
from client_ray.report import write_report
from client_ray.report.numbers import number_format
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary

_LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
_EXACT_DRAWS = 400_000


@contextmanager
def resumable() -> Iterator[None]:
    """Tell a user who interrupts how to go on."""
    try:
        yield
    except (Stopped, KeyboardInterrupt) as interruption:
        advice = "Stopped. What was evaluated is stored, and `client-ray run --resume` goes on."
        raise Stopped(str(interruption) or advice) from None


def conclude(folder: RunFolder) -> None:
    """Show the results, and exit with the run's status."""
    if not show_results(folder).converged:
        sys.exit(NOT_CONVERGED)


def show_results(folder: RunFolder) -> Summary:
    """Print the intervals and the verdict, and write the report."""
    summary = folder.read_summary()
    columns = read_columns(folder.chain_root)
    if columns:
        console.print(_interval_table(columns, _exact_columns(folder)), soft_wrap=False)
    say_verdict(summary)
    report_if_stale(folder)
    say_where(folder)
    return summary


def say_verdict(summary: Summary) -> None:
    spent = counted(summary.evaluations, "true evaluation")
    if summary.theory_calls != summary.evaluations:
        spent += f" ({summary.theory_calls:,} of the theory code)"
    if summary.failures:
        spent += f", {summary.failures:,} of them failed,"
    spent += f" in {counted(summary.iterations, 'iteration')}"
    if summary.converged:
        say(f"Converged after {spent}.", style="bold green")
    else:
        cause = f": stopped by {summary.limit}" if summary.limit else ""
        say(f"Not converged after {spent}{cause}.", style="bold yellow")
        for advice in dict.fromkeys(one.advice for one in summary.criteria if not one.passed):
            say(f"  {advice}")
        if summary.limit:
            say(f"Go on with `--resume --set {summary.limit}=MORE`, or with a larger `accuracy`.")
    for warning in summary.warnings:
        say(f"Warning: {warning}", style="yellow")


def say_where(folder: RunFolder) -> None:
    path = Path(os.path.relpath(folder.path))
    path = folder.path if path.parts[:1] == ("..",) else path
    say(f"Run folder:    {path}")
    if folder.chain_root.with_suffix(".txt").exists():
        say(f"GetDist chain: {path / folder.chain_root.relative_to(folder.path)}")
    if (folder.path / "report.html").exists():
        say(f"Report:        {path / 'report.html'}")


def report_if_stale(folder: RunFolder) -> None:
    report, summary = folder.path / "report.html", folder.path / "summary.json"
    if report.exists() and report.stat().st_mtime > summary.stat().st_mtime:
        return
    try:
        write_report(folder)
    except Exception as error:  # The run's results stand without it.
        say(f"Warning: the report could not be written: {error}", style="yellow")


def _exact_columns(folder: RunFolder) -> dict[str, Floats]:
    if folder.spec is None or folder.spec.kind != "analytic":
        return {}
    with tempfile.TemporaryDirectory() as scratch:
        problem = folder.spec.build(Path(scratch))
    assert isinstance(problem, ExactProblem)
    draws = problem.exact_draws(_EXACT_DRAWS, np.random.default_rng(0))
    return dict(zip(problem.space.names, draws.T, strict=True))


def _interval_table(columns: dict[str, Floats], exact: dict[str, Floats]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("parameter", overflow="fold")
    for heading in [""] * bool(exact) + ["median", "68% interval", "95% interval"]:
        table.add_column(heading, justify="right", overflow="fold")
    for name, values in columns.items():
        finite = values[np.isfinite(values)]
        if name.startswith("chi2") or not finite.size:
            continue
        quantiles = np.quantile(finite, _LEVELS)
        style = number_format(quantiles[3] - quantiles[1], np.abs(quantiles).max())
        table.add_row(Text(printable(name)), *["run"] * bool(exact), *_cells(quantiles, style))
        if name in exact:
            table.add_row(
                "", "exact", *_cells(np.quantile(exact[name], _LEVELS), style), style="dim"
            )
    return table


def _cells(quantiles: Floats, style: str) -> tuple[str, str, str]:
    far_low, low, median, high, far_high = (format(value, style) for value in quantiles)
    return median, f"{low} to {high}", f"{far_low} to {far_high}"
