"""Where the things are that an input needs but does not hold."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Places:
    working: Path = field(default_factory=Path.cwd)
    """The folder that the input's own program would be run from."""
    packages_path: Path | None = None
    montepython: Path | None = None
    conf: Path | None = None
    covmat: Path | None = None
    bestfit: Path | None = None
    paper: bool = False
    """Widths set the paper's box, so they are chosen by the rule of the paper's code."""
