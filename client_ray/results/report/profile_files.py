"""A profile on disk: its table, the points behind it, and its plot."""

import re
from collections.abc import Sequence
from io import StringIO
from pathlib import Path
from urllib.parse import quote

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.emulator import Emulator
from client_ray.results.profile import Profile
from client_ray.results.report.profile_plot import profile_plot
from client_ray.runs.files import replacing, write_text


def write_profile(
    folder: Path, emulator: Emulator, profile: Profile, truth: Floats, comments: Sequence[str]
) -> list[Path]:
    """`truth` (m,) is the true Δχ², or NaN. Returns the paths of the three files."""
    stem = "__".join(map(_file_name, profile.names))
    table, points, plot = (folder / f"{stem}{end}" for end in (".txt", ".points.txt", ".png"))
    rows = np.column_stack([profile.nodes, profile.delta_chi2])
    _write_table(table, comments, [*profile.names, "delta_chi2"], rows)

    allowed = np.isfinite(profile.delta_chi2)
    columns = {
        "delta_chi2": profile.delta_chi2,
        "true_delta_chi2": truth,
        "expected_error": 2 * emulator.error(profile.points),
        "learned": emulator.learned(profile.points),
    }
    rows = np.column_stack([*columns.values(), profile.points])[allowed]
    _write_table(points, [], [*columns, *emulator.parameters], rows)

    image = profile_plot(emulator.space, profile, truth)
    with replacing(plot) as file:
        file.write(image)
    return [table, points, plot]


def _file_name(name: str) -> str:
    """`name`, with what a file system would misread percent-encoded."""
    safe = re.sub(r"[/\\%\x00-\x1f]", lambda found: quote(found.group(), safe=""), name)
    return re.sub(r"^\.", "%2E", safe)[:100]


def _write_table(path: Path, comments: Sequence[str], names: Sequence[str], rows: Floats) -> None:
    header = "\n".join(" ".join(line.split()) for line in [*comments, " ".join(names)])
    text = StringIO()
    np.savetxt(text, rows, fmt="%.12g", header=header)
    write_text(path, text.getvalue())
