"""Intervals as they are quoted: in words, as GetDist's `.margestats`, and as a LaTeX table."""

from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np

from client_ray.results.marginals import CONTOURS, Marginal, is_chi2
from client_ray.results.report.numbers import number_format
from client_ray.runs.chains import chain_file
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


def write_limits(
    root: Path,
    marginals: Sequence[Marginal],
    warnings: Sequence[str],
    unlearned: Container[str] = (),
) -> None:
    """Write ROOT.margestats and ROOT.limits.tex, with GetDist's own figures and rounding."""
    from getdist.types import MargeStats, NoLineTableFormatter

    varied = [one for one in marginals if one.name not in unlearned and one.statistics]
    if not varied:
        return
    statistics, formatter = MargeStats(), NoLineTableFormatter()
    statistics.limits, statistics.hasBestFit = [percent / 100 for percent in CONTOURS], False
    statistics.names = [marginal.statistics for marginal in varied]
    notes = [f"Warning: {' '.join(warning.split())}\n" for warning in warnings]
    # GetDist reads no further than an empty line.
    write_text(chain_file(root, ".margestats"), "\n".join([str(statistics), *notes]))

    lines = [r"\begin{tabular}{lcc}", r"\hline", r"Parameter & 68\% & 95\% \\", r"\hline"]
    for marginal in varied:
        if not is_chi2(marginal.space, marginal.name):
            values = [statistics.texValues(formatter, marginal.name, level)[0] for level in (1, 2)]
            cells = [marginal.statistics.label, *values]
            shown = [cell if cell == formatter.noConstraint else f"${cell}$" for cell in cells]
            lines.append(" & ".join(shown) + r" \\")
    lines += [r"\hline", r"\end{tabular}", ""]
    comments = "".join(f"% {note}" for note in notes)
    write_text(chain_file(root, ".limits.tex"), comments + "\n".join(lines))
