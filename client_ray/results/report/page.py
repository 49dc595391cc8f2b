"""Gathers what the report shows, and fills in its template."""

import base64
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from client_ray.results.marginals import CONVENTION, Marginal, nuisance_names
from client_ray.results.report import charts, failures, findings
from client_ray.results.report.analysis import describe_analysis
from client_ray.results.report.limits import NOT_LEARNED, digits, quoted
from client_ray.results.report.methods import Methods
from client_ray.results.report.numbers import duration, figure, rounded_up
from client_ray.results.report.overview import Overview
from client_ray.results.report.triangle import Samples, choose_parameters, triangle_plot
from client_ray.runs.penalties import with_walls
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings

_SHOWN = (0.001, 0.999)
"""The quantiles between which a marginal's shape is drawn."""
_BINS = 48
_MOST_CAUSES = 12
_PURPOSES = {
    "start": "First points",
    "search": "Search for the peak",
    "learn": "Training",
    "check": "Checks on posterior draws",
    "tail": "Checks in the tails",
    "noise": "Measuring the likelihood's own scatter",
    "edge": "Finding where the likelihood fails",
    "scout": "Searching for other modes",
    "verify": "Verifying profiles",
    "reused": "Taken from an earlier run",
}
_PLAIN_NAMES = {
    "walls": "share of the posterior at the limits of the training region",
    "edge_motion": "movement of the boundary of the region where the likelihood fails",
    "stored_points": "excess of the emulated χ² at an evaluated point",
}
"""For criteria whose stored names mean little to a reader."""


@dataclass(frozen=True)
class Row:
    """One line of the table of intervals."""

    name: str
    cells: list[str]
    """The best fit, the median, and the 68% and 95% intervals."""
    outline: str
    """The marginal density, as the corners of a polygon in a box of 100 by 20."""


def render(overview: Overview, methods: Methods, parameters: Sequence[str] = ()) -> str:
    folder, summary, columns = overview.folder, overview.summary, overview.columns
    space, table = folder.space, with_walls(folder.evaluations.table())
    plotted = choose_parameters(space, columns, parameters)
    causes = failures.causes(space, table)
    images = {}
    if plotted:
        images["triangle"] = triangle_plot(overview.space, plotted, Samples("", columns))
    misses = None
    if summary.check and (errors := np.abs(np.subtract(*charts.checked_chi2(summary.check)))).size:
        misses = len(errors), rounded_up(np.quantile(errors, 0.95, method="inverted_cdf"))
        images["truth"] = charts.truth_chart(summary.check)
    if summary.history:
        images["history"] = charts.history_chart(summary.history)
    if causes:
        telling = failures.telling_columns(table.points, table.ok)
        images["failures"] = charts.failure_chart(space, table, telling)
    return template("report.html").render(
        methods=methods,
        analysis=describe_analysis(overview.setup),
        plain_names=_PLAIN_NAMES,
        name=folder.path.name,
        summary=summary,
        settings=folder.settings,
        changed_settings=_changed(folder.settings),
        stated_error=findings.stated_error(summary, folder.settings),
        mode_search=findings.mode_search(summary),
        warnings=findings.warnings_of(summary),
        advice=findings.advice(summary),
        way_on=findings.way_on(summary),
        dimension=space.dimension,
        stored=len(table),
        groups=_interval_groups(overview),
        folded=[_row(one, overview) for one in overview.marginals if one.name in overview.folded],
        best_chi2=overview.best_chi2,
        prior_chi2=overview.prior_chi2,
        convention=CONVENTION,
        misses=misses,
        chi2_terms=overview.chi2_terms,
        plotted=plotted,
        left_out=len(set(space.names) - set(plotted)),
        causes=causes[:_MOST_CAUSES],
        other_failures=sum(cause.count for cause in causes[_MOST_CAUSES:]),
        failed=int((~table.ok).sum()),
        purposes=_purposes(table),
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
    )


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("client_ray.results.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        count="{:,.0f}".format,
        duration=duration,
        figure=figure,
    )
    return environment.get_template(name)


def _interval_groups(overview: Overview) -> dict[str, list[Row]]:
    nuisance, groups = nuisance_names(overview.space), defaultdict(list)
    for one in overview.leading:
        sampled = "Nuisance" if one.name in nuisance else "Sampled"
        groups[sampled if one.name in overview.space.names else "Derived"].append(
            _row(one, overview)
        )
    return groups


def _row(marginal: Marginal, overview: Overview) -> Row:
    if marginal.name in overview.summary.unlearned:
        return Row(marginal.name, ["", "", NOT_LEARNED, ""], "")
    outline, best = "", overview.best_fit.get(marginal.name)
    if marginal.statistics:
        first, last = np.quantile(marginal.values, _SHOWN)
        counts = np.histogram(marginal.values, _BINS, (first, last))[0]
        density = gaussian_filter1d(counts * 1.0, 1.0)
        corners = zip(np.linspace(0, 100, _BINS), 20 - 19 * density / density.max(), strict=True)
        outline = " ".join(["0,20", *(f"{x:.1f},{y:.1f}" for x, y in corners), "100,20"])
    cells = ["" if best is None else format(best, digits(marginal)), *quoted(marginal)]
    return Row(marginal.title, cells, outline)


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
