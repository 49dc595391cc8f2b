"""A user's labels and texts as LaTeX that shows them, needs no package, and runs nothing."""

import re
from functools import cache

from client_ray.runs.chains import latex_label, name_as_label
from client_ray.space.parameters import Derived, Parameter

_IN_TEXT = {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    # After a table's \\, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
} | {letter: rf"\{letter}" for letter in "%&#_${}"}
_TEXT_COMMAND = re.compile(r"\\(?:text|textrm|mbox)(?=\s*\{)")


def tex_text(text: str) -> str:
    """`text` on one line, for use outside mathematics."""
    return "".join(_IN_TEXT.get(one, one) if one.isprintable() else " " for one in text)


def tex_label(column: Parameter | Derived) -> str:
    """The column's label, to stand between dollars; its name, unless the label is mathematics."""
    label = latex_label(column)
    if plot_label(label) is None:
        return name_as_label(column.name)
    return _TEXT_COMMAND.sub(r"\\textrm", label)


@cache
def plot_label(label: str) -> str | None:
    """`label` as Matplotlib can set it, if it can. It knows no command that reads or defines."""
    from matplotlib.mathtext import MathTextParser  # Takes half a second to load.

    if "$" in label or "^^" in label:
        return None
    spelled = "$" + _TEXT_COMMAND.sub(r"\\text", label).replace(r"\&", "&") + "$"
    try:
        MathTextParser("path").parse(spelled)
    except (ValueError, RecursionError):
        return None
    return spelled
