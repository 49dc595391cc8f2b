"""Plots and the HTML page."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from client_ray.runs.folder import RunFolder


def write_report(folder: "RunFolder", parameters: Sequence[str] = ()) -> Path:
    """Write `report.html`, with `parameters` in its triangle plot. It needs no TensorFlow."""
    # Matplotlib and GetDist take a second to load, which users of the small modules are spared.
    from client_ray.report.page import render
    from client_ray.runs.files import write_text

    path = folder.path / "report.html"
    write_text(path, render(folder, parameters))
    return path
