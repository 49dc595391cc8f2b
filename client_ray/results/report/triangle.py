"""Triangle plots, by GetDist."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from getdist import MCSamples, ParamInfo, plots
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from scipy.special import ndtri

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.results.marginals import getdist_range, quiet_getdist
from client_ray.results.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    axis_label,
    pdf,
    plain_style,
    plain_text,
    png,
)
from client_ray.runs.chains import describe_column
from client_ray.space.parameters import Space

MOST_PANELS = 8
COLOURS = (BLUE, ORANGE, "#2a9d6a", "#a23fa0", "#c9a100", GREY)
_LEADING = 6
_MOST_ROWS = 60_000
_LABEL_WIDTH = 15
_LONGEST_TITLE = 44
_LEVELS = np.array([0.025, 0.16, 0.5, 0.84, 0.975])


@dataclass(frozen=True)
class Samples:
    title: str
    columns: Mapping[str, Floats]
    weights: Floats | None = None
    space: Space | None = None
    """Gives the labels and ranges."""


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
    chosen = {*names[:_LEADING], *rest[: MOST_PANELS - _LEADING]}
    return [name for name in names if name in chosen]


def triangle_plot(
    space: Space, names: Sequence[str], ours: Samples, reference: Samples | None = None
) -> bytes:
    """A PNG of `ours` in filled contours, under the lines of `reference`; both unwrapped."""
    layers = [replace(one, space=space) for one in (ours, reference) if one is not None]
    with _triangle(names, layers, [True, False], ["-", "--"], reference is not None) as figure:
        return png(figure, dpi=120)


def overlaid_triangle(names: Sequence[str], layers: Sequence[Samples]) -> tuple[bytes, bytes]:
    """A PNG and a PDF. A layer is left out of the panels whose parameters it lacks."""
    widths = {
        name: min(one.columns[name].std() for one in layers if name in one.columns)
        for name in names
    }
    # The tightest posterior is drawn last, so that it is not hidden.
    layers = sorted(
        layers,
        key=lambda one: (
            -np.mean([one.columns[n].std() / widths[n] for n in names if n in one.columns])
        ),
    )
    with _triangle(names, layers, [True] * len(layers), ["-"] * len(layers), True) as figure:
        return png(figure, dpi=120), pdf(figure)


@contextmanager
def _triangle(
    names: Sequence[str],
    layers: Sequence[Samples],
    filled: Sequence[bool],
    lines: Sequence[str],
    has_legend: bool,
) -> Iterator[Figure]:
    spaces = [next(one.space for one in layers if name in one.columns) for name in names]
    labels = [axis_label(space, name) for space, name in zip(spaces, names, strict=True) if space]
    with plain_style(), quiet_getdist():
        plotter = plots.get_subplot_plotter(width_inch=min(2.5 + 1.3 * len(names), 11))
        plotter.settings.scaling = False
        plotter.settings.axes_fontsize = 10
        plotter.settings.legend_fontsize = 14 if len(names) > 3 else 9
        plotter.settings.figure_legend_frame = False
        plotter.settings.axis_tick_x_rotation = 45
        plotter.settings.tight_layout = False
        plotter.settings.alpha_filled_add = 0.7
        # Matplotlib leaves a title that begins with an underscore out of the legend.
        titles = [" " + plain_text(layer.title, _LONGEST_TITLE) for layer in layers]
        try:
            plotter.triangle_plot(
                [_for_getdist(names, layer) for layer in layers],
                [ParamInfo(name=f"p{index}") for index in range(len(names))],
                filled=list(filled[: len(layers)]),
                contour_colors=list(COLOURS),
                contour_ls=list(lines),
                contour_lws=[1.4] * len(layers),
                legend_labels=titles if has_legend else [],
                legend_loc="upper right",
            )
            margin = 1.1 / plotter.fig.get_figwidth()
            plotter.fig.subplots_adjust(margin, margin, 0.99, 0.99, wspace=0, hspace=0)
            _mark_axes(plotter.subplots, labels)
            yield plotter.fig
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


def _for_getdist(names: Sequence[str], samples: Samples) -> MCSamples:
    """Under stand-in names, since GetDist gives a meaning to some characters."""
    assert samples.space is not None
    held = {f"p{index}": name for index, name in enumerate(names) if name in samples.columns}
    table = np.column_stack([samples.columns[name] for name in held.values()])
    weights = np.ones(len(table)) if samples.weights is None else samples.weights
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))[:: 1 + len(table) // _MOST_ROWS]
    ranges = {
        key: getdist_range(describe_column(samples.space, name), values)
        for (key, name), values in zip(held.items(), table[rows].T, strict=True)
    }
    return MCSamples(
        samples=table[rows],
        weights=weights[rows],
        names=list(held),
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
