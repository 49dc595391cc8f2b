"""The bands of an output as a table and a plot."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from client_ray.results.derivation import BAND_LEVELS, Bands
from client_ray.results.report.figures import BLUE, pdf, plain_style, plain_text, png
from client_ray.runs.chains import NOT_CONVERGED
from client_ray.runs.files import replacing


def write_bands(folder: Path, bands: Bands, converged: bool) -> Path:
    """Write NAME.txt, NAME.png and NAME.pdf, and return the first."""
    stem = re.sub(r"[^\w+-]+", "_", bands.name)[:100]
    heads = [bands.axis, *(f"{100 * level:g}%" for level in BAND_LEVELS), "error/sigma"]
    lines = [" ".join(heads), _title(bands), *[NOT_CONVERGED] * (not converged)]
    with replacing(folder / f"{stem}.txt") as file:
        table = np.column_stack([bands.nodes, *bands.quantiles, bands.errors])
        np.savetxt(file, table, "%.9g", header="\n".join(lines), encoding="utf-8")
    with plain_style():
        figure = _plot(bands, converged)
        for suffix, content in (("png", png(figure)), ("pdf", pdf(figure))):
            with replacing(folder / f"{stem}.{suffix}") as file:
                file.write(content)
    return folder / f"{stem}.txt"


def _title(bands: Bands) -> str:
    return plain_text(bands.name, 60) + f" [{bands.unit}]" * bool(bands.unit)


def _plot(bands: Bands, converged: bool) -> Figure:
    """Below the bands is their width, which is often too small to see in them."""
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    order = np.argsort(bands.nodes)
    nodes, quantiles = bands.nodes[order], bands.quantiles[:, order]
    is_relative = not np.nanmin(quantiles) < 0 < np.nanmax(quantiles)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = (quantiles - quantiles[2]) * (100 / quantiles[2] if is_relative else 1)
    for axes, values in ((upper, quantiles), (lower, spread)):
        axes.fill_between(nodes, values[0], values[4], color="#cfe1f2", label="95%")
        axes.fill_between(nodes, values[1], values[3], color="#8dbae0", label="68%")
        axes.plot(nodes, values[2], color=BLUE, linewidth=1, label="median")
    upper.set(ylabel=_title(bands), title=None if converged else NOT_CONVERGED)
    upper.legend()
    lower.set(xlabel=bands.axis, ylabel="from the median" + " [%]" * is_relative)
    return figure
