"""Errors that are shown to the user as a message, without a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The user's input or set-up is wrong. Commands exit with status 2."""


class RunError(RuntimeError):
    """The run cannot go on, for a known reason. Commands exit with status 1."""


class Stopped(Exception):
    """The run was asked to stop, and can be resumed. Commands exit with status 130."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`."""
    by_folded_name = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_folded_name, n=1, cutoff=0)
    return f"Did you mean '{by_folded_name[nearest[0]]}'?" if nearest else ""


def listed(items: list[str], most: int = 12) -> str:
    """Indented lines, to follow a colon."""
    lines = items[:most]
    if more := len(items) - len(lines):
        lines.append(f"and {more} more")
    return "".join(f"\n  {line}" for line in lines)
