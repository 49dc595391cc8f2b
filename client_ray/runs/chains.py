"""Chains in GetDist's text format."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.runs.files import replacing, write_text
from client_ray.space.parameters import Derived, Parameter, Space

_MADE_FROM_A_CHAIN = (".py_mcsamples", ".margestats", ".limits.tex")
"""Stale once the chain is replaced. The first is GetDist's cache."""
_PARTIAL = ".partial"
"""Holds the columns that lack a value in some rows. One such would stop GetDist reading any."""
NOT_CONVERGED = "NOT CONVERGED"


def write_chain(
    root: Path,
    space: Space,
    points: Floats,
    log_posterior: Floats,
    log_likelihood: Floats,
    derived: Mapping[str, Floats],
    converged: bool = False,
    unlearned: Iterable[str] = (),
) -> None:
    """Write equally weighted `points` (n, d) as the GetDist root `root`, with the verdict."""
    columns = chain_columns(space, points, log_likelihood, derived)
    write_columns(root, space, log_posterior, columns, converged, unlearned)


def chain_columns(
    space: Space, points: Floats, log_likelihood: Floats, derived: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The sampled parameters, those of `derived`, and `chi2` = -2 log L; each of shape (n,)."""
    columns = dict(zip(space.names, points.T, strict=True))
    columns |= {name: values for name, values in derived.items() if name not in columns}
    columns.setdefault("chi2", -2 * np.asarray(log_likelihood))
    return columns


def write_columns(
    root: Path,
    space: Space,
    log_posterior: Floats,
    columns: Mapping[str, Floats],
    converged: bool = False,
    unlearned: Iterable[str] = (),
) -> None:
    # Until the last file is written, the root may hold rows of an earlier chain.
    write_properties(root, converged=False)
    whole = complete_columns(columns)
    if partial := {name: values for name, values in columns.items() if name not in whole}:
        _write_table(chain_file(root, _PARTIAL), [], partial)
    else:
        chain_file(root, _PARTIAL).unlink(missing_ok=True)
    described = [describe_column(space, name) for name in whole]
    write_text(chain_file(root, ".paramnames"), "".join(map(_name_line, described)))
    write_text(chain_file(root, ".ranges"), "".join(map(_range_line, described)))
    leading = [("weight", np.ones(len(log_posterior))), ("minuslogpost", -log_posterior)]
    _write_table(chain_file(root, ".txt"), leading, whole, [] if converged else [NOT_CONVERGED])
    for suffix in _MADE_FROM_A_CHAIN:
        chain_file(root, suffix).unlink(missing_ok=True)
    write_properties(root, converged, unlearned)


def write_properties(root: Path, converged: bool, unlearned: Iterable[str] = ()) -> None:
    """The verdict, where GetDist reads it. The label then stands in the legend of any plot."""
    lines = [f"converged = {'T' if converged else 'F'}"]
    lines += [] if converged else [f"label = {NOT_CONVERGED}"]
    if names := " ".join(unlearned):
        lines.append(f"# Not learned, and not to be quoted: {names}")
    write_text(chain_file(root, ".properties.ini"), "\n".join([*lines, ""]))


def complete_columns(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Those that have a value in every row."""
    return {name: values for name, values in columns.items() if np.isfinite(values).all()}


def read_chain(root: Path) -> tuple[Floats, dict[str, Floats]] | None:
    """The log-posterior and the named columns that `write_chain` wrote, if it did."""
    try:
        names, table = _read_table(chain_file(root, ".txt"))
        columns = dict(zip(names[2:], table[2:], strict=True))
        if chain_file(root, _PARTIAL).exists():
            names, partial = _read_table(chain_file(root, _PARTIAL))
            if partial.shape[1] == table.shape[1]:  # A live run may be between the two files.
                columns |= dict(zip(names, partial, strict=True))
        return -table[1], columns
    except FileNotFoundError:
        return None
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"The chain {root} is damaged: {error}") from None


def read_columns(root: Path) -> dict[str, Floats]:
    """The named columns of a chain; none if there is no chain."""
    return chain[1] if (chain := read_chain(root)) else {}


def chain_file(root: Path, suffix: str) -> Path:
    return root.with_name(root.name + suffix)


def describe_column(space: Space, name: str) -> Parameter | Derived:
    known: list[Parameter | Derived] = [*space.parameters, *space.derived]
    unknown = Derived(name=name, label=r"\chi^2" if name == "chi2" else "")
    return next((column for column in known if column.name == name), unknown)


def latex_label(column: Parameter | Derived) -> str:
    """On one line, and with the characters escaped that would end a line or a table's cell."""
    label = " ".join(column.label.split())
    escaped = re.sub(r"(\\.)|([%&#])", lambda found: found[1] or "\\" + found[2], label)
    return escaped or name_as_label(column.name)


def name_as_label(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.+-]+", r"\\,", name).replace("_", r"\_")


def _write_table(
    path: Path,
    leading: list[tuple[str, Floats]],
    columns: Mapping[str, Floats],
    comments: Iterable[str] = (),
) -> None:
    names, values = zip(*leading, *columns.items(), strict=True)
    formats = ["%.12g"] * len(leading) + list(map(_format_for, columns.values()))
    header = "\n".join([" ".join(names), *comments])
    with replacing(path) as file:
        np.savetxt(file, np.column_stack(values), fmt=formats, header=header, encoding="utf-8")


def _read_table(path: Path) -> tuple[list[str], Floats]:
    with path.open(encoding="utf-8") as file:
        return file.readline().split()[1:], np.loadtxt(file, ndmin=2).T


def _format_for(values: Floats) -> str:
    """Enough digits to resolve a millionth of the spread, however far from zero it lies."""
    finite = values[np.isfinite(values)]
    if not finite.size or not (spread := finite.std()) > 0:
        return "%.17g"
    return f"%.{min(17, 8 + int(np.log10(np.abs(finite).max() / spread)))}g"


def _name_line(column: Parameter | Derived) -> str:
    star = "*" if isinstance(column, Derived) else ""
    # In this file GetDist reads "!" as a backslash, and "#" as the start of a comment.
    label = latex_label(column).replace(r"\!", "{}").replace(r"\#", r"{\sharp}")
    return f"{column.name}{star}\t{name_as_label(column.name) if '!' in label else label}\n"


def _range_line(column: Parameter | Derived) -> str:
    ends = [repr(float(end)) if np.isfinite(end) else "N" for end in (column.lower, column.upper)]
    periodic = ["periodic"] if column.periodic and "N" not in ends else []
    return " ".join([column.name, *ends, *periodic]) + "\n"
