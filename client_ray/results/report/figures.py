"""What all plots share: colours, labels that cannot break them, and the way to a PNG."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from client_ray.hosts.names import plain_label
from client_ray.results.report.latex import plot_label
from client_ray.runs.chains import describe_column, latex_label
from client_ray.space.parameters import Space

BLUE, ORANGE, GREY = "#1f6fb2", "#d9600b", "#6b7280"
_LONGEST_NAME = 28
_STYLE: Any = {
    "axes.formatter.useoffset": False,
    "font.size": 10,
    "interactive": False,
    "legend.frameon": False,
    "text.usetex": False,
}


@contextmanager
def plain_style() -> Iterator[None]:
    """Set the user's own Matplotlib settings aside, and restore them afterwards."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def axis_label(space: Space, name: str) -> str:
    """The column's LaTeX label if Matplotlib can set it, and else its name as plain text."""
    column = describe_column(space, name)
    # A label that was only made from the name is better set as text, which can be wrapped.
    is_own = column.label not in ("", plain_label(name))
    return (is_own and plot_label(latex_label(column))) or plain_text(name)


def plain_text(text: str, longest: int = _LONGEST_NAME) -> str:
    shown = "".join(letter if letter.isprintable() else "?" for letter in text)
    if len(shown) > longest:
        shown = f"{shown[: longest - 11]}…{shown[-10:]}"
    return shown.replace("$", r"\$")


def png(figure: Figure, dpi: float = 140) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def pdf(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
