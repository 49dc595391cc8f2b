"""What is printed when a run has ended: the verdict, the intervals, and where the results are."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.analytic import ExactProblem
from client_ray.hosts.formats import build_problem
from client_ray.results.marginals import CONVENTION
from client_ray.results.report import findings, write_report
from client_ray.results.report.limits import digits, quoted, table_row
from client_ray.results.report.overview import Overview
from client_ray.runs.chains import chain_file
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.settings import Settings
from client_ray.terminal.console import print_table, say, warn
from client_ray.terminal.progress import counted

_EXACT_DRAWS = 400_000


def show_results(folder: RunFolder, kept: bool = True) -> Summary:
    """Print the intervals and the verdict. For a folder that is `kept`, write the report."""
    overview = Overview(folder)
    with _dispensable("the intervals could not be shown"):
        _show_intervals(overview)
    say_verdict(overview.summary, folder.settings)
    if kept:
        report_if_stale(folder, overview)
        say_where(folder)
    return overview.summary


def say_verdict(summary: Summary, settings: Settings) -> None:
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
        for advice in findings.advice(summary):
            say(f"  {advice}")
    lines = findings.stated_error(summary, settings), findings.mode_search(summary)
    for line in filter(None, (*lines, findings.way_on(summary))):
        say(line)
    warn(findings.warnings_of(summary))


def say_where(folder: RunFolder) -> None:
    path = Path(os.path.relpath(folder.path))
    path = folder.path if path.parts[:1] == ("..",) else path
    say(f"Run folder:    {path}")
    root = path / folder.chain_root.relative_to(folder.path)
    if chain_file(root, ".txt").exists():
        say(f"GetDist chain: {root}")
    if chain_file(root, ".margestats").exists():
        say(f"Limits:        {root}.margestats and {root.name}.limits.tex")
    if (folder.path / "report.html").exists():
        say(f"Report:        {path / 'report.html'}")


def report_if_stale(folder: RunFolder, overview: Overview | None = None) -> None:
    report, summary = folder.path / "report.html", folder.path / "summary.json"
    if not report.exists() or report.stat().st_mtime <= summary.stat().st_mtime:
        with _dispensable("the report could not be written"):
            report.unlink(missing_ok=True)  # It would show an earlier verdict.
            write_report(overview or Overview(folder))


@contextmanager
def _dispensable(failure: str) -> Iterator[None]:
    """The run's results stand without what is done within."""
    try:
        yield
    except Exception as error:
        warn([f"{failure}: {error}"])


def _show_intervals(overview: Overview) -> None:
    if not overview.columns:
        return
    exact, rows = _exact_columns(overview.folder), []
    for marginal in overview.leading:
        cells = table_row(marginal, overview.summary.unlearned)
        rows.append([marginal.title, *["run"] * bool(exact), *cells])
        if marginal.name in exact:
            truth = replace(marginal, values=exact[marginal.name])
            rows.append(["", "exact", *quoted(truth, digits(marginal))])
    print_table(["parameter", *[""] * bool(exact), "median", "68%", "95%"], rows)
    say(CONVENTION)
    if overview.folded:
        say(f"The {len(overview.folded)} nuisance parameters are in the report and the tables.")
    if overview.best_chi2 is not None:
        terms = ", ".join(f"{name} {chi2:z.2f}" for name, chi2 in overview.chi2_terms.items())
        parts = f" ({terms})" if len(overview.chi2_terms) > 1 else ""
        if (from_priors := overview.prior_chi2) is not None:
            parts += f"; the priors add {from_priors:z.2f}"
        say(f"χ² at the best fit: {overview.best_chi2:z.2f}{parts}")


def _exact_columns(folder: RunFolder) -> dict[str, Floats]:
    if folder.spec is None or folder.spec.kind != "analytic":
        return {}
    with tempfile.TemporaryDirectory() as scratch:
        problem = build_problem(folder.spec, Path(scratch))
    assert isinstance(problem, ExactProblem)
    draws = problem.exact_draws(_EXACT_DRAWS, np.random.default_rng(0))
    return dict(zip(problem.space.names, draws.T, strict=True))
