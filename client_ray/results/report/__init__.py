"""Tables, plots and the HTML page."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from client_ray.results.report.overview import Overview


def write_report(overview: "Overview", parameters: Sequence[str] = ()) -> Path:
    """Write `report.html`, with `parameters` in its triangle plot, the tables and the methods."""
    # Matplotlib and GetDist take a second to load, which users of the small modules are spared.
    from client_ray.results.report.limits import write_limits
    from client_ray.results.report.methods import describe_methods
    from client_ray.results.report.page import render
    from client_ray.runs.files import write_text

    root, summary = overview.folder.chain_root, overview.summary
    write_limits(root, overview.marginals, overview.caveats, summary.unlearned, summary.converged)
    methods = describe_methods([overview.setup])
    methods.write(overview.folder.path)
    path = overview.folder.path / "report.html"
    write_text(path, render(overview, methods, parameters))
    return path
