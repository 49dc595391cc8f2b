"""Intervals as they are quoted: in words, as GetDist's `.margestats`, and as a LaTeX table."""

import copy
from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np

from client_ray.results.marginals import CONTOURS, CONVENTION, Marginal, is_chi2
from client_ray.results.report.latex import tex_label, tex_text
from client_ray.results.report.numbers import number_format
from client_ray.runs.chains import chain_file, describe_column
from client_ray.runs.files import write_text

NOT_LEARNED = "not learned"
"""Stands in for the figures of a derived parameter that the verdict does not trust."""


def digits(marginal: Marginal) -> str:
    """The format of this column's values."""
    far_low, low, high, far_high = np.quantile(marginal.values, [0.025, 0.16, 0.84, 0.975])
    return number_format(high - low, max(abs(far_low), abs(far_high)))


def quoted(marginal: Marginal, style: str | None = None) -> list[str]:
    """The median, and the 68% and 95% intervals or limits."""
    style = style or digits(marginal)
    cells = [format(np.median(marginal.values), style)]
    for low, high in map(marginal.interval, (68, 95)):
        if low is None:
            cells.append("no limit" if high is None else f"< {high:{style}}")
        else:
            cells.append(f"> {low:{style}}" if high is None else f"{low:{style}} to {high:{style}}")
    return cells


def table_row(marginal: Marginal, unlearned: Container[str]) -> list[str]:
    return ["", NOT_LEARNED, ""] if marginal.name in unlearned else quoted(marginal)


def tex_limit(marginal: Marginal, percent: int) -> str:
    """The median with its interval, or the limit, in GetDist's rounding."""
    from getdist.types import MargeStats, NoLineTableFormatter

    # GetDist would quote the mean and σ, which are not the interval's middle and width.
    shown, level = copy.copy(marginal.statistics), CONTOURS.index(percent)
    shown.name, shown.mean = "x", float(np.median(marginal.values))
    shown.err = (shown.limits[level].upper - shown.limits[level].lower) / 2
    statistics, formatter = MargeStats(), NoLineTableFormatter()
    statistics.names, statistics.hasBestFit = [shown], False
    (cell,) = statistics.texValues(formatter, shown.name, level + 1)
    return cell if cell == formatter.noConstraint else f"${cell}$"


def tex_title(marginal: Marginal) -> str:
    label = tex_label(describe_column(marginal.space, marginal.name))
    return f"${label}${tex_text(marginal.title.removeprefix(marginal.name))}"


def write_limits(
    root: Path,
    marginals: Sequence[Marginal],
    warnings: Sequence[str],
    unlearned: Container[str] = (),
    converged: bool = True,
) -> None:
    """Write ROOT.margestats and ROOT.limits.tex, with GetDist's own figures and rounding."""
    from getdist.types import MargeStats

    varied = [one for one in marginals if one.name not in unlearned and one.statistics]
    if not varied:
        return
    statistics = MargeStats()
    statistics.limits = [percent / 100 for percent in CONTOURS]
    statistics.names = [marginal.statistics for marginal in varied]
    notes = [f"Warning: {' '.join(warning.split())}\n" for warning in warnings]
    remarks = [CONVENTION, *(one.title for one in varied if one.defined < 1), ""]
    # GetDist reads no further than an empty line.
    write_text(chain_file(root, ".margestats"), "\n".join([str(statistics), *notes, *remarks]))

    lines = [r"\begin{tabular}{lcc}", r"\hline", r"Parameter & 68\% & 95\% \\", r"\hline"]
    for one in varied:
        if not is_chi2(one.space, one.name):
            cells = [tex_title(one), tex_limit(one, 68), tex_limit(one, 95)]
            lines.append(" & ".join(cells) + r" \\")
    if not converged:
        lines.append(r"\multicolumn{3}{c}{\textbf{Not converged}} \\")
    lines += [r"\hline", r"\end{tabular}", f"% Values are medians. {CONVENTION}", ""]
    comments = "".join(f"% {note}" for note in notes)
    write_text(chain_file(root, ".limits.tex"), comments + "\n".join(lines))
