"""Each setting's effect, and the learning curves, as PNGs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullFormatter

from client_ray.results.report.figures import BLUE, GREY, ORANGE, plain_style, png
from client_ray.tuning.standings import BASELINE, Standing
from client_ray.tuning.sweep import Range, Sweep
from client_ray.tuning.trials import Trial

_COLUMNS = 4
_CURVES = {
    "cm68": "CM68, worst parameter",
    "kl": "KL divergence, worst parameter",
    "chi2_q95": "error in χ², 95% of the points",
    "chi2_rms": "error in χ², rms",
}


def objective_name(sweep: Sweep) -> str:
    return "held-out error in χ²" if sweep.run else "evaluations to the target"


@plain_style()
def effects_plot(sweep: Sweep, search: list[Trial]) -> bytes:
    """The objective against each setting. Trials without one are marked along the top."""
    figure, panels = _panels(len(sweep.space), sharey=True)
    objectives = np.array([trial.objective for trial in search], float)
    known = np.isfinite(objectives)
    for axes, (name, axis) in zip(panels, sweep.space.items(), strict=True):
        values = [trial.values[name] for trial in search]
        if isinstance(axis, Range):
            x = np.array(values, float)
            axes.set_xscale("log" if axis.log else "linear")
            if axis.log and axis.min >= 0.1:
                _plain_numbers(axes.xaxis)
            elif axis.log:
                axes.xaxis.set_minor_formatter(NullFormatter())
            axes.update_datalim([(axis.min, 1), (axis.max, 1)], updatey=False)
        else:
            jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
            x = np.array([axis.index(value) for value in values]) + jitter
            axes.set_xticks(range(len(axis)), map(str, axis))
            axes.set_xlim(-0.5, len(axis) - 0.5)
        axes.plot(x[known], objectives[known], "o", color=BLUE, alpha=0.7, ms=5)
        top = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": ORANGE}
        missed = axes.plot(x[~known], np.ones(np.sum(~known)), "x", in_layout=False, **top)
        axes.set_xlabel(name)
        axes.margins(y=0.12)
    panels[0].set_ylabel(objective_name(sweep))
    if sweep.run and known.any():
        panels[0].set_yscale("log")
    if not known.all():
        figure.legend(
            missed, ["stopped, short of the target, or failed"], loc="outside upper right"
        )
    return png(figure)


@plain_style()
def curves_plot(sweep: Sweep, trials: list[Trial], winner: Standing) -> bytes:
    """Accuracy against evaluations, a line for each trial."""
    trials = [trial for trial in trials if trial.curve]
    names = [name for name in _CURVES if name in trials[0].curve[0].metrics]
    limits = {"cm68": sweep.target.credible_metric, "chi2_q95": sweep.target.chi2_error}
    styles: dict[int, dict[str, Any]] = {
        BASELINE: {"color": ORANGE, "label": "baseline"},
        winner.candidate: {"color": BLUE, "label": "winner"},
    }
    others = {"color": GREY, "alpha": 0.3, "zorder": 1, "label": "other trials"}
    counts = [point.evaluations for trial in trials for point in trial.curve]
    span = min(counts) / 1.2, max(counts) * 1.2
    figure, panels = _panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        for trial in trials:
            points = np.array([(point.evaluations, point.metrics[name]) for point in trial.curve])
            axes.loglog(*points.T, ".-", linewidth=1, **styles.get(trial.candidate, others))
        if name in limits and not sweep.run:
            axes.axhline(limits[name], color="black", linestyle=":", linewidth=1, label="target")
        axes.set(xlabel="true evaluations", ylabel=_CURVES[name], xlim=span)
        _plain_numbers(axes.xaxis)
    by_label = {line.get_label(): line for line in panels[0].get_lines()}
    figure.legend(list(by_label.values()), list(by_label), loc="outside upper right", ncols=4)
    return png(figure)


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(LogFormatter())
    axis.set_minor_formatter(LogFormatter(labelOnlyBase=False, minor_thresholds=(1.5, 0.4)))


def _panels(count: int, sharey: bool = False) -> tuple[Figure, list[Any]]:
    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = Figure(figsize=(max(3 * columns, 5), 3.3 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for index, axes in enumerate(panels):
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_visible(index < count)
    return figure, panels[:count]
