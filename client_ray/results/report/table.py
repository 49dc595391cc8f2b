"""Several runs as one table: a row a run, as CSV and as LaTeX."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from client_ray.errors import InputError, RunError
from client_ray.results.evidence import Evidence
from client_ray.results.marginals import CONVENTION, Marginal, is_chi2
from client_ray.results.parameter_shift import significance
from client_ray.results.relations import Setup
from client_ray.results.report.latex import tex_label, tex_text
from client_ray.results.report.limits import tex_limit
from client_ray.results.report.overview import Overview
from client_ray.results.result import Result
from client_ray.runs.chains import describe_column
from client_ray.runs.files import write_text
from client_ray.runs.folder import RunFolder


@dataclass
class Row:
    """A run that has not converged has no results, and a `note` that says so."""

    name: str
    note: str = ""
    theory_calls: int | None = None
    setup: Setup | None = None
    overview: Overview | None = None
    """Only of a converged run."""
    marginals: dict[str, Marginal] = field(default_factory=dict)
    evidence: Evidence | None = None
    nested: "Row | None" = None
    """The smallest model that is nested in this one, on the same data."""

    @property
    def chi2(self) -> float | None:
        return self.overview.best_chi2 if self.overview else None

    @property
    def delta_chi2(self) -> float | None:
        if self.chi2 is None or self.nested is None or self.nested.chi2 is None:
            return None
        return self.chi2 - self.nested.chi2

    @property
    def sigma(self) -> float | None:
        """By Wilks's theorem."""
        if self.delta_chi2 is None or self.nested is None:
            return None
        freed = self.dimension - self.nested.dimension
        return significance(stats.chi2.logsf(-self.delta_chi2, freed))

    @property
    def dimension(self) -> int:
        return self.setup.space.dimension if self.setup else 0

    @property
    def figures(self) -> list[str]:
        """χ², Δχ², σ and log Z, as they are quoted."""
        log_z = self.evidence.log_evidence if self.evidence else None
        values = (
            (self.chi2, "z.2f"),
            (self.delta_chi2, "z.2f"),
            (self.sigma, ".1f"),
            (log_z, "z.2f"),
        )
        return ["" if value is None else format(value, style) for value, style in values]

    def record(self) -> dict[str, Any]:
        """The row of `results.csv`; None is unknown."""
        evidence = self.evidence
        found = {
            "name": self.name,
            "converged": self.overview is not None,
            "theory_calls": self.theory_calls,
            "chi2": self.chi2,
            "delta_chi2": self.delta_chi2,
            "sigma": self.sigma,
            "log_evidence": evidence.log_evidence if evidence else None,
            "log_evidence_error": evidence.error if evidence else None,
            "log_prior_mass": evidence.log_prior_mass if evidence else None,
            "prior_chi2": (self.overview.prior_chi2 or 0.0) if self.overview else None,
            "nested": self.nested.name if self.nested else None,
            "note": self.note,
        }
        for name, marginal in self.marginals.items():
            values = marginal.values
            moments = {"mean": values.mean(), "sd": values.std(), "median": np.median(values)}
            found |= {f"{name}.{key}": float(value) for key, value in moments.items()}
            for percent in (68, 95):
                low, high = marginal.interval(percent)
                found |= {f"{name}.lower{percent}": low, f"{name}.upper{percent}": high}
        return found


def read_row(name: str, path: Path, failure: str | None = None) -> Row:
    """All that comes from the run's files alone."""
    row = Row(name)
    try:
        folder = RunFolder(path)
        summary, row.setup = folder.read_summary(), Setup(folder)
        row.theory_calls = summary.theory_calls
        if failure:
            raise InputError(failure)
        if not summary.converged:
            row.note = "Not converged" + f": stopped by {summary.limit}" * bool(summary.limit) + "."
        elif not (overview := Overview(folder)).columns:
            row.note = "Its chain is missing."
        else:
            row.overview = overview
            row.marginals = {
                one.name: one
                for one in overview.marginals
                if one.name not in summary.unlearned and not is_chi2(one.space, one.name)
                if one.defined == 1 and one.statistics
            }
    except InputError as error:
        row.note = f"Failed. {failure or error}"
    return row


def complete_rows(rows: Sequence[Row]) -> None:
    """Add each row's nested model and its evidence."""
    for row in rows:
        if row.setup is None or row.overview is None:
            continue
        inner = [other for other in rows if other.setup and row.setup.contains(other.setup)]
        row.nested = min(inner, key=lambda one: (one.dimension, not one.overview), default=None)
        try:
            row.evidence = Result(row.setup.folder.path, warn=lambda text: None).evidence()
        except (InputError, RunError) as error:
            row.note = f"No evidence. {error}"


def write_csv(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    names, text = list(dict.fromkeys(key for record in records for key in record)), io.StringIO()
    lines: list[list[Any]] = [names, *([record.get(name) for name in names] for record in records)]
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, line) for line in lines)
    write_text(path, text.getvalue())


def write_tex(path: Path, rows: Sequence[Row], names: Sequence[str]) -> None:
    """With the 68% limits of the parameters `names`."""
    labels = [
        next(tex_label(describe_column(one.space, name)) for one in _marginals(rows, name))
        for name in names
    ]
    heads = [r"\chi^2", r"\Delta\chi^2", r"\sigma", r"\ln Z", *labels]
    lines = [rf"\begin{{tabular}}{{l{'c' * len(heads)}}}", r"\hline"]
    lines += [" & ".join(["Run", *(f"${head}$" for head in heads)]) + r" \\", r"\hline"]
    for row in rows:
        cells = [f"${text}$" if text else "" for text in row.figures]
        cells += [tex_limit(row.marginals[n], 68) if n in row.marginals else "" for n in names]
        if row.overview is None:
            state = "not converged" if row.note.startswith("Not") else "failed"
            cells = [rf"\multicolumn{{{len(heads)}}}{{c}}{{{state}}}"]
        lines.append(" & ".join([tex_text(row.name), *cells]) + r" \\")
    lines += [r"\hline", r"\end{tabular}", f"% Medians with 68% limits. {CONVENTION}", ""]
    write_text(path, "\n".join(lines))


def _marginals(rows: Sequence[Row], name: str) -> list[Marginal]:
    return [row.marginals[name] for row in rows if name in row.marginals]


def _csv_cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.10g}"
    # A spreadsheet would take such a text for a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@")) else value
