"""Which files of a folder are a run's, as opposed to the user's own."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from client_ray.runs.files import explain_write_errors
from client_ray.runs.folder import holds_run

# In the order in which a copy is made from a live run: the journal before the parts that its
# rows move to, and last the file that marks the folder as whole.
STATE = (
    "evaluations/_journal.jsonl",
    "evaluations/part-*.parquet",
    "outputs/call-*.npz",
    "outputs/outside.npz",
    "replays/*.npz",
    "surrogate/network.npz",
    "chains/posterior.paramnames",
    "chains/posterior.ranges",
    "chains/posterior.partial",
    "chains/posterior.txt",
    "chains/posterior.properties.ini",
    "input.json",
    "input_settings.json",
    "settings.json",
    "summary.json",
    "space.json",
)
"""What the Driver writes."""

_PRODUCTS = (
    *(
        f"chains/{root}.{suffix}"
        for root in ("posterior", "derived", "sample", "sample_prior", "sample_T[0-9]*")
        for suffix in (
            *("txt", "paramnames", "ranges", "partial", "properties.ini"),
            *("py_mcsamples", "margestats", "limits.tex"),
        )
    ),
    *(f"bands/*.{suffix}" for suffix in ("txt", "png", "pdf")),
    "evidence.json",
    "comparison.json",
    "comparison.png",
    "report.html",
    "methods.tex",
    "references.bib",
    "export/README.txt",
    "export/cobaya.yaml",
    "export/montepython.param",
    "export/montepython.covmat",
    "export/surrogate_*/**/*",
    "export/saved_model/**/*",
)
"""What other commands make of it."""

_DRAFTS = (".*.draft", "*/.*.draft")


def run_files(folder: Path, patterns: Iterable[str] = STATE) -> list[Path]:
    return [path for pattern in patterns for path in sorted(folder.glob(pattern)) if path.is_file()]


def foreign_entries(folder: Path) -> list[str]:
    """Names in `folder` that are neither hidden nor left by a run that died as it began."""
    first_written = {"evaluations", "input.json", "settings.json"}
    names = sorted(path.name for path in folder.glob("*") if not path.name.startswith("."))
    begun = (folder / "evaluations").is_dir() and set(names) <= first_written
    return [] if begun else names


def remove_run(folder: Path) -> None:
    """Remove what a run wrote, and the folders that this leaves empty."""
    files = [*_profiles(folder), *run_files(folder, _PRODUCTS)] if holds_run(folder) else []
    files += run_files(folder, (*reversed(STATE), *_DRAFTS))
    for path in files:
        with explain_write_errors(path):
            path.unlink(missing_ok=True)
    parents = {folder / parent for path in files for parent in path.relative_to(folder).parents}
    for parent in sorted(parents - {folder}, reverse=True):
        with suppress(OSError):
            parent.rmdir()


def _profiles(folder: Path) -> list[Path]:
    """A profile is named after its parameters, and known by its table of points."""
    return [
        points.with_name(points.name.removesuffix(".points.txt") + suffix)
        for points in folder.glob("profiles/*.points.txt")
        for suffix in (".txt", ".png", ".points.txt")
    ]
