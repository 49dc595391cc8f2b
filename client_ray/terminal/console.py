"""The terminal. A user's text is never taken for markup or for control codes."""

import re
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with its control characters spelled out, and in what the terminal can encode."""
    spelled = _CONTROL.sub(lambda found: ascii(found.group())[1:-1], text)
    return spelled.encode(console.encoding, "replace").decode(console.encoding)


def say(text: str, style: str | None = None) -> None:
    console.print(printable(text), style=style)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", style="yellow")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Names on the left, and numbers to the right of them."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console.print(table, soft_wrap=False)
