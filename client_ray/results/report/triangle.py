"""Triangle plots, by GetDist."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from getdist import MCSamples, plots
from matplotlib import pyplot
from matplotlib.ticker import FixedLocator
from scipy.special import ndtri

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.results.marginals import getdist_range, quiet_getdist
from client_ray.results.report.figures import BLUE, ORANGE, axis_label, plain_style, plain_text, png
from client_ray.runs.chains import describe_column
from client_ray.space.parameters import Space

_MOST_PANELS = 8
_LEADING = 6
_MOST_ROWS = 60_000
_LABEL_WIDTH = 15
_LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


@dataclass(frozen=True)
class Samples:
    title: str
    columns: Mapping[str, Floats]
    weights: Floats | None = None


def choose_parameters(
    space: Space, columns: Mapping[str, Floats], wanted: Sequence[str] = ()
) -> list[str]:
    """`wanted`, or as many as stay readable: the first slow ones, then the least Gaussian."""
    varied = [name for name, values in columns.items() if _varies(values)]
    for name in wanted:
        if name not in varied:
            raise InputError(f"There is no varying column '{name}'. {suggest(name, varied)}")
    if wanted:
        return list(dict.fromkeys(wanted))
    ordered = sorted(space.parameters, key=lambda parameter: parameter.fast)
    names = [parameter.name for parameter in ordered if parameter.name in varied] or varied
    rest = sorted(names[_LEADING:], key=lambda name: -_oddness(columns[name]))
    chosen = {*names[:_LEADING], *rest[: _MOST_PANELS - _LEADING]}
    return [name for name in names if name in chosen]


def triangle_plot(
    space: Space, names: Sequence[str], ours: Samples, reference: Samples | None = None
) -> bytes:
    """A PNG of `ours` in filled contours, under the lines of `reference`; both unwrapped."""
    layers = [ours] if reference is None else [ours, reference]
    with plain_style(), quiet_getdist():
        plotter = plots.get_subplot_plotter(width_inch=min(2.5 + 1.3 * len(names), 11))
        plotter.settings.scaling = False
        plotter.settings.axes_fontsize = 10
        plotter.settings.legend_fontsize = 14
        plotter.settings.figure_legend_frame = False
        plotter.settings.axis_tick_x_rotation = 45
        plotter.settings.tight_layout = False
        try:
            plotter.triangle_plot(
                [_for_getdist(space, names, layer) for layer in layers],
                [f"p{index}" for index in range(len(names))],
                filled=[True, False][: len(layers)],
                contour_colors=[BLUE, ORANGE],
                contour_ls=["-", "--"],
                contour_lws=[1.4, 1.4],
                legend_labels=[plain_text(layer.title) for layer in layers] if reference else [],
                legend_loc="upper right",
            )
            margin = 1.1 / plotter.fig.get_figwidth()
            plotter.fig.subplots_adjust(margin, margin, 0.99, 0.99, wspace=0, hspace=0)
            _mark_axes(plotter.subplots, [axis_label(space, name) for name in names])
            return png(plotter.fig, dpi=120)
        finally:
            pyplot.close(plotter.fig)


def _mark_axes(panels: Any, labels: Sequence[str]) -> None:
    """Ticks go on the outer axes only and are placed once, which halves the time to draw."""
    for index, label in enumerate(labels):
        bottom, left = panels[-1, index].xaxis, panels[index, 0].yaxis
        for axis in (bottom, left) if index else (bottom,):
            axis.set_major_locator(FixedLocator(axis.get_majorticklocs()))
            if label.startswith("$"):
                axis.set_label_text(label, fontsize=13)
            else:
                axis.set_label_text(textwrap.fill(label, _LABEL_WIDTH), fontsize=10)
    for (row, column), panel in np.ndenumerate(panels):
        if panel is not None:
            panel.xaxis.set_visible(row == len(labels) - 1)
            panel.yaxis.set_visible(column == 0 and row > 0)
    panels[0, 0].figure.align_labels()


def _for_getdist(space: Space, names: Sequence[str], samples: Samples) -> MCSamples:
    """Under stand-in names, since GetDist gives a meaning to some characters."""
    table = np.column_stack([samples.columns[name] for name in names])
    weights = np.ones(len(table)) if samples.weights is None else samples.weights
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))[:: 1 + len(table) // _MOST_ROWS]
    ranges = {
        f"p{index}": getdist_range(describe_column(space, name)) for index, name in enumerate(names)
    }
    return MCSamples(
        samples=table[rows],
        weights=weights[rows],
        names=[f"p{index}" for index in range(len(names))],
        ranges=ranges,
        # Spares GetDist its slow search for correlations, which walkers in turn do not show.
        sampler="uncorrelated" if samples.weights is None else "mcmc",
    )


def _varies(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() < finite.max())


def _oddness(values: Floats) -> float:
    """How far the quantiles lie from a normal distribution's, in σ."""
    standard = (np.nanquantile(values, _LEVELS) - np.nanmean(values)) / np.nanstd(values)
    return float(np.abs(standard - ndtri(_LEVELS)).max())
