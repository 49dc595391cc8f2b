"""One report of several runs: their table, the tensions between them, and overlaid contours."""

import base64
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from client_ray.errors import InputError, suggest
from client_ray.results.marginals import CONVENTION
from client_ray.results.report.analysis import describe_analysis
from client_ray.results.report.limits import quoted
from client_ray.results.report.methods import Methods, describe_methods
from client_ray.results.report.page import template
from client_ray.results.report.table import Row, complete_rows, read_row, write_csv, write_tex
from client_ray.results.report.triangle import COLOURS, MOST_PANELS, Samples, overlaid_triangle
from client_ray.results.tension import Tension, is_joint, measure_tension
from client_ray.runs.files import replacing, write_text
from client_ray.runs.folder import holds_run

_MOST_IN_ONE_PLOT = 4


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    joint: str | None
    tension: Tension

    def record(self) -> dict[str, Any]:
        """The row of `tension.csv`."""
        names = {"first": self.first, "second": self.second, "joint": self.joint}
        return names | asdict(self.tension) | {"parameters": " ".join(self.tension.parameters)}

    @property
    def figures(self) -> list[str]:
        """The shift and the suspiciousness, as they are quoted."""
        found = self.tension
        shift, suspiciousness = f"{found.sigma:.2f}σ ± {found.error:.2f}", ""
        if found.at_least is not None:
            shift = f"> {found.at_least:.1f}σ (extrapolated: {found.sigma:.1f}σ)"
        if found.log_suspiciousness is not None:
            suspiciousness = f"ln S = {found.log_suspiciousness:z.2f}"
        if found.suspiciousness_sigma is not None:
            suspiciousness += (
                f", {found.suspiciousness_sigma:.2f}σ ± {found.suspiciousness_error:.2f}"
            )
        return [shift, suspiciousness]


def report_runs(
    runs: Sequence[Path] | Mapping[str, Path],
    output: Path,
    parameters: Sequence[str] = (),
    failures: Mapping[str, str] | None = None,
) -> tuple[list[Row], list[Pair]]:
    """Write results.csv, results.tex, tension.csv, triangle_N.pdf, report.html and the methods.

    A mapping gives the runs' names. A folder that is missing, damaged or not converged gets a row
    without results. `parameters` are those of the plots, the LaTeX table and the shifts. The
    runs that have `failures` get none either.
    """
    if holds_run(output):
        raise InputError(f"{output} holds a run, whose own report is there. Choose another folder.")
    named = runs if isinstance(runs, Mapping) else _named(runs)
    rows = [read_row(name, Path(path), (failures or {}).get(name)) for name, path in named.items()]
    done = [row for row in rows if row.overview]
    known = list(dict.fromkeys(name for row in done for name in row.marginals))
    for name in parameters:
        if name not in known:
            raise InputError(
                f"No converged run varies a parameter '{name}'. {suggest(name, known)}"
            )
    complete_rows(rows)
    shown = list(dict.fromkeys(parameters)) or _leading(done)
    write_csv(output / "results.csv", [row.record() for row in rows])
    write_tex(output / "results.tex", rows, shown)

    pairs = _tensions(done, parameters)
    for stale in [output / "tension.csv", *output.glob("triangle_[0-9]*.pdf")]:
        stale.unlink(missing_ok=True)
    if pairs:
        write_csv(output / "tension.csv", [pair.record() for pair in pairs])
    plots = [
        _plot(output / f"triangle_{number}.pdf", group, parameters)
        for number, group in enumerate(_plot_groups(done, parameters), start=1)
    ]
    if methods := _methods(done, pairs):
        methods.write(output)
    page = template("runs.html").render(
        name=output.absolute().name,
        rows=rows,
        converged=len(done),
        shown=shown,
        quoted=quoted,
        convention=CONVENTION,
        pairs=pairs,
        plots=plots,
        analyses={row.name: describe_analysis(row.setup) for row in rows if row.setup},
        methods=methods,
    )
    write_text(output / "report.html", page)
    return rows, pairs


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """By the folders' names, or by as much of their paths as tells them apart."""
    whole = list(dict.fromkeys(Path(os.path.abspath(path)) for path in paths))
    if len({path.name for path in whole}) == len(whole):
        return {path.name: path for path in whole}
    return {str(path.relative_to(os.path.commonpath(whole))): path for path in whole}


def _leading(rows: Sequence[Row]) -> list[str]:
    """The sampled parameters of any of the runs, without nuisance parameters."""
    names = (name for row in rows for name in row.marginals if row.setup and name in row.setup.slow)
    return list(dict.fromkeys(names))


def _tensions(rows: Sequence[Row], parameters: Sequence[str]) -> list[Pair]:
    """Of each two runs of one model on independent data; or of the only two runs."""
    runs, pairs = {row.name: row.setup for row in rows if row.setup}, []
    varied = {row.name: row.marginals for row in rows}
    for (first, ours), (second, theirs) in combinations(runs.items(), 2):
        names = [name for name in parameters if name in varied[first] and name in varied[second]]
        if len(runs) > 2 and not ours.has_model_of(theirs):
            continue
        joint = next((name for name, run in runs.items() if is_joint(run, ours, theirs)), None)
        try:
            tension = measure_tension(ours, theirs, runs[joint] if joint else None, names)
        except InputError:  # They share data, or no parameter.
            continue
        pairs.append(Pair(first, second, joint, tension))
    return pairs


def _plot_groups(rows: Sequence[Row], parameters: Sequence[str]) -> list[list[Row]]:
    """A few runs together. More by model or by data, whichever takes fewer plots."""
    rows = [row for row in rows if not parameters or row.marginals.keys() & set(parameters)]
    by_model: dict[Hashable, list[Row]] = defaultdict(list)
    by_data: dict[Hashable, list[Row]] = defaultdict(list)
    for row in rows:
        assert row.setup is not None
        by_model[row.setup.slow].append(row)
        by_data[frozenset(row.setup.parts.data)].append(row)
    groups = [rows] if len(rows) <= _MOST_IN_ONE_PLOT else min(by_model, by_data, key=len).values()
    size = len(COLOURS)
    return [group[start : start + size] for group in groups for start in range(0, len(group), size)]


def _plot(path: Path, rows: Sequence[Row], parameters: Sequence[str]) -> dict[str, str]:
    names = [name for name in dict.fromkeys(parameters) if any(name in r.marginals for r in rows)]
    names = names or _leading(rows)[:MOST_PANELS]
    layers = [
        Samples(row.name, {n: one.values for n, one in row.marginals.items()}, space=overview.space)
        for row in rows
        if (overview := row.overview) and row.marginals.keys() & set(names)
    ]
    image, document = overlaid_triangle(names, layers)
    with replacing(path) as file:
        file.write(document)
    title = ", ".join(layer.title for layer in layers)
    return {"title": title, "file": path.name, "image": base64.b64encode(image).decode()}


def _methods(rows: Sequence[Row], pairs: Sequence[Pair]) -> Methods | None:
    if not rows:
        return None
    methods = describe_methods([row.setup for row in rows if row.setup])
    if any(row.sigma is not None for row in rows):
        methods.say(
            " Nested models are compared by the difference in χ² at the maxima of their "
            "posteriors, converted to a significance by Wilks's theorem."
        )
    if any(row.evidence for row in rows):
        methods.say(
            " Evidences are integrals of the emulated likelihood over the normalised prior."
        )
    if pairs:
        methods.say(
            " Tension is measured by the distribution of parameter differences", "Raveri:2021wfz"
        )
        if any(pair.joint for pair in pairs):
            methods.say(" and by the suspiciousness", "Handley:2019wlz")
        methods.say(".")
    return methods
