"""The plot of a profile likelihood."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from client_ray.arrays import Floats
from client_ray.results.profile import DEPTH, Profile
from client_ray.results.report.figures import BLUE, GREY, ORANGE, axis_label, plain_style, png
from client_ray.space.parameters import Space

# Δχ² of 68.3% and 95.4% for two parameters, and the profile's end.
_CONTOURS = (2.30, 6.18, DEPTH)


@plain_style()
def profile_plot(space: Space, profile: Profile, truth: Floats) -> bytes:
    """`truth` has the true Δχ² at each node, or NaN where it is not known."""
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    labels = [axis_label(space, name) for name in profile.names]
    if len(profile.names) == 1:
        axes.plot(profile.nodes, profile.delta_chi2, color=BLUE, label="surrogate")
        for level in (1, 4, DEPTH):
            axes.axhline(level, color=GREY, linewidth=0.6, linestyle=":")
        axes.set(xlabel=labels[0], ylabel="Δχ²", ylim=(-0.3, DEPTH + 1.5))
        checked = np.column_stack([profile.nodes, truth])
    else:
        checked = profile.nodes
        _contours(axes, profile)
        axes.set(xlabel=labels[0], ylabel=labels[1])
    if (known := np.isfinite(truth)).any():
        label = "true likelihood" if len(profile.names) == 1 else "verified"
        axes.plot(*checked[known].T, "o", color=ORANGE, markersize=3.5, label=label)
    if len(profile.names) == 2 and (unknown := np.isnan(profile.delta_chi2)).any():
        axes.plot(*profile.nodes[unknown].T, "x", color="black", markersize=4, label="not learned")
    figure.legend(loc="outside upper center", ncols=3)
    return png(figure)


def _contours(axes: Any, profile: Profile) -> None:
    first, second = (np.unique(values) for values in profile.nodes.T)
    # The root of Δχ² is nearly linear between nodes.
    roots = np.sqrt(np.minimum(profile.delta_chi2, 10 * DEPTH)).reshape(len(first), -1).T
    levels = np.sqrt(_CONTOURS)
    axes.contourf(first, second, roots, [-1, *levels], colors=["#5b9bd0", "#a9cbe8", "#e1edf7"])
    lines = axes.contour(first, second, roots, levels, colors=BLUE, linewidths=0.8)
    axes.clabel(lines, fmt=lambda root: f"{root**2:.3g}", fontsize=8, colors="black")
    best = profile.nodes[np.nanargmin(profile.delta_chi2)]
    axes.plot(*best, "k+", label="best fit; contours of Δχ²")
