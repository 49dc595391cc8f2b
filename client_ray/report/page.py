"""Gathers what the report shows, and fills in its template."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from client_ray.arrays import Floats
from client_ray.inputs.space import Space
from client_ray.report import charts, failures
from client_ray.report.numbers import duration, number_format
from client_ray.report.triangle import Samples, choose_parameters, triangle_plot
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings

_LEVELS = (0.001, 0.025, 0.16, 0.5, 0.84, 0.975, 0.999)
_BINS = 48
_MOST_CAUSES = 12
_PURPOSES = {
    "start": "First points",
    "learn": "Training",
    "check": "Checks on posterior draws",
    "tail": "Checks in the tails",
    "noise": "Measuring the likelihood's own scatter",
    "edge": "Finding where the likelihood fails",
    "verify": "Verifying profiles",
    "reused": "Taken from an earlier run",
}


@dataclass(frozen=True)
class Row:
    """One line of the table of intervals."""

    name: str
    median: str
    interval_68: str
    interval_95: str
    outline: str
    """The marginal density, as the corners of a polygon in a box of 100 by 20."""
    bound: str


def render(folder: RunFolder, parameters: Sequence[str] = ()) -> str:
    space, summary, table = folder.space, folder.read_summary(), folder.evaluations.table()
    columns = read_columns(folder.chain_root)
    plotted = choose_parameters(space, columns, parameters)
    causes = failures.causes(space, table)
    images = {}
    if plotted:
        images["triangle"] = triangle_plot(space, plotted, Samples("", columns))
    if summary.check and summary.check.true_log_likelihood:
        images["truth"] = charts.truth_chart(summary.check)
    if summary.history:
        images["history"] = charts.history_chart(summary.history)
    if causes:
        telling = failures.telling_columns(table.points, table.ok)
        images["failures"] = charts.failure_chart(space, table, telling)
    return _template().render(
        name=folder.path.name,
        summary=summary,
        settings=folder.settings,
        changed_settings=_changed(folder.settings),
        dimension=space.dimension,
        stored=len(table),
        groups=_interval_groups(space, columns),
        plotted=plotted,
        left_out=len(set(space.names) - set(plotted)),
        causes=causes[:_MOST_CAUSES],
        other_failures=sum(cause.count for cause in causes[_MOST_CAUSES:]),
        failed=int((~table.ok).sum()),
        purposes=_purposes(table),
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("client_ray.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        count="{:,.0f}".format,
        duration=duration,
        figure=lambda value: "unknown" if value is None else f"{float(f'{value:.2g}'):,g}",
    )
    return environment.get_template("report.html")


def _interval_groups(space: Space, columns: Mapping[str, Floats]) -> dict[str, list[Row]]:
    bounds = {p.name: (p.lower, p.upper) for p in space.parameters if not p.periodic}
    names = {
        "Sampled": [p.name for p in space.parameters if not p.fast],
        "Sampled, fast": [p.name for p in space.parameters if p.fast],
        "Derived": [name for name in columns if name not in space.names],
    }
    groups = {
        title: [
            _row(name, values, *bounds.get(name, (-np.inf, np.inf)))
            for name in members
            if name in columns and (values := columns[name][np.isfinite(columns[name])]).size
        ]
        for title, members in names.items()
    }
    return {title: rows for title, rows in groups.items() if rows}


def _row(name: str, values: Floats, lower: float, upper: float) -> Row:
    first, far_low, low, median, high, far_high, last = np.quantile(values, _LEVELS)
    style = number_format(high - low, max(abs(far_low), abs(far_high)))
    outline = ""
    if last - first > 1e-12 * max(abs(first), abs(last)):
        density = gaussian_filter1d(np.histogram(values, _BINS, (first, last))[0] * 1.0, 1.0)
        corners = zip(np.linspace(0, 100, _BINS), 20 - 19 * density / density.max(), strict=True)
        outline = " ".join(["0,20", *(f"{x:.1f},{y:.1f}" for x, y in corners), "100,20"])
    # A normal distribution leaves half its 68% interval between these two.
    gaps = {"lower": far_low - lower, "upper": upper - far_high}
    pressed = [side for side, gap in gaps.items() if gap < 0.1 * (high - low)]
    return Row(
        name,
        format(median, style),
        f"{low:{style}} to {high:{style}}",
        f"{far_low:{style}} to {far_high:{style}}",
        outline,
        "both" if len(pressed) == 2 else "".join(pressed),
    )


def _purposes(table: EvaluationTable) -> list[dict[str, Any]]:
    return [
        {
            "title": _PURPOSES.get(purpose, purpose),
            "evaluations": int(rows.sum()),
            "theory_calls": int(table.ran_theory[rows].sum()),
            "seconds": float(table.seconds[rows].sum()),
        }
        for purpose in dict.fromkeys(table.purpose.tolist())
        for rows in [table.purpose == purpose]
    ]


def _changed(settings: Settings) -> dict[str, Any]:
    defaults = Settings().model_dump()
    return {name: value for name, value in settings.model_dump().items() if value != defaults[name]}
