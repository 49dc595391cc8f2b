"""The report's smaller plots, each as a PNG."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from client_ray.arrays import Floats
from client_ray.results.report.figures import BLUE, GREY, ORANGE, axis_label, plain_style, png
from client_ray.runs.records import Check, Iteration
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

_MOST_MARKERS = 4000


def checked_chi2(check: Check) -> Floats:
    """The true and the surrogate's Δχ² at the points that `truth_chart` shows: (2, n)."""
    values = np.array([check.true_log_likelihood, check.surrogate_log_likelihood], float)
    values = values[:, np.isfinite(values).all(axis=0)]
    return 2 * (values[0].max(initial=-np.inf) - values)


@plain_style()
def truth_chart(check: Check) -> bytes:
    """The surrogate's χ² against the truth's, and their difference."""
    true, surrogate = checked_chi2(check)
    figure, (left, right) = _panels(2)
    left.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    left.plot(true, surrogate, ".", color=BLUE, alpha=0.7)
    left.set_ylabel("surrogate Δχ²")
    right.axhline(0, color=GREY, linewidth=0.8)
    if check.chi2_noise:
        noise = check.chi2_noise
        right.axhspan(-noise, noise, color=GREY, alpha=0.15, label="scatter of the truth itself")
        right.legend()
    right.plot(true, surrogate - true, ".", color=BLUE, alpha=0.7)
    right.set_ylabel("surrogate − true χ²")
    for axes in (left, right):
        axes.set_xlabel("true Δχ² from the best draw")
    return png(figure)


@plain_style()
def history_chart(history: Sequence[Iteration]) -> bytes:
    figure, (errors, changes, costs) = _panels(3)
    steps = [record.iteration for record in history]
    for axes, title, values in (
        (errors, "rms error in χ²", [record.chi2_rms for record in history]),
        (changes, "R−1 from the previous chain", [record.r_minus_1 for record in history]),
    ):
        series = np.array(values, float)
        axes.set_title(title, fontsize=10)
        if (series > 0).any():
            axes.semilogy(steps, np.where(series > 0, series, np.nan), "o-", color=BLUE, ms=4)
        else:
            axes.text(0.5, 0.5, "not measured", ha="center", color=GREY, transform=axes.transAxes)
            axes.set_yticks([])
    costs.set_title("true evaluations", fontsize=10)
    costs.plot(steps, [record.evaluations for record in history], "o-", color=BLUE, ms=4)
    if history[-1].theory_calls != history[-1].evaluations:
        costs.plot(steps, [record.theory_calls for record in history], "s-", color=ORANGE, ms=4)
        costs.legend(["all", "of the theory code"])
    costs.set_ylim(bottom=0)
    for axes in (errors, changes, costs):
        axes.set(xlabel="iteration", xlim=(steps[0] - 0.5, steps[-1] + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return png(figure)


@plain_style()
def failure_chart(space: Space, table: EvaluationTable, columns: Sequence[int]) -> bytes:
    """Failed and successful points in one or two `columns`."""
    figure, (axes,) = _panels(1, height=4.2)
    for rows, style in (
        (table.ok, {"marker": ".", "color": BLUE, "alpha": 0.35, "label": "succeeded"}),
        (~table.ok, {"marker": "x", "color": ORANGE, "label": "failed"}),
    ):
        part = table[np.flatnonzero(rows)[:: 1 + rows.sum() // _MOST_MARKERS]]
        height = part.points[:, columns[1]] if len(columns) > 1 else part.call
        axes.plot(part.points[:, columns[0]], height, linestyle="", markersize=5, **style)
    labels = [axis_label(space, space.names[column]) for column in columns] + ["call"]
    axes.set(xlabel=labels[0], ylabel=labels[1])
    figure.legend(loc="outside right upper")
    return png(figure)


def _panels(count: int, height: float = 3.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9.5, height), layout="constrained")
    panels = figure.subplots(1, count, squeeze=False)[0]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels
