"""Chains in GetDist's text format."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.runs.files import replacing, write_text
from client_ray.space.parameters import Derived, Parameter, Space

_MADE_FROM_A_CHAIN = (".py_mcsamples", ".margestats", ".limits.tex")
"""Stale once the chain is replaced. The first is GetDist's cache."""


def write_chain(
    root: Path,
    space: Space,
    points: Floats,
    log_posterior: Floats,
    log_likelihood: Floats,
    derived: Mapping[str, Floats],
) -> None:
    """Write equally weighted `points` of shape (n, d) as the GetDist root `root`."""
    write_columns(root, space, log_posterior, chain_columns(space, points, log_likelihood, derived))


def chain_columns(
    space: Space, points: Floats, log_likelihood: Floats, derived: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The sampled parameters, those of `derived`, and `chi2` = -2 log L; each of shape (n,)."""
    columns = dict(zip(space.names, points.T, strict=True))
    columns |= {name: values for name, values in derived.items() if name not in columns}
    columns.setdefault("chi2", -2 * np.asarray(log_likelihood))
    return columns


def write_columns(
    root: Path, space: Space, log_posterior: Floats, columns: Mapping[str, Floats]
) -> None:
    described = [describe_column(space, name) for name in columns]
    write_text(chain_file(root, ".paramnames"), "".join(map(_name_line, described)))
    write_text(chain_file(root, ".ranges"), "".join(map(_range_line, described)))
    table = np.column_stack([np.ones(len(log_posterior)), -log_posterior, *columns.values()])
    header = " ".join(["weight", "minuslogpost", *columns])
    with replacing(chain_file(root, ".txt")) as file:
        formats = ["%d", "%.12g", *map(_format_for, table.T[2:])]
        np.savetxt(file, table, fmt=formats, header=header, encoding="utf-8")
    for suffix in _MADE_FROM_A_CHAIN:
        chain_file(root, suffix).unlink(missing_ok=True)


def read_chain(root: Path) -> tuple[Floats, dict[str, Floats]] | None:
    """The log-posterior and the named columns that `write_chain` wrote, if it did."""
    try:
        with chain_file(root, ".txt").open(encoding="utf-8") as file:
            names, table = file.readline().split()[3:], np.loadtxt(file, ndmin=2).T
        return -table[1], dict(zip(names, table[2:], strict=True))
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
    return " ".join(column.label.split()) or column.name.replace("_", r"\_")


def _format_for(values: Floats) -> str:
    """Enough digits to resolve a millionth of the spread, however far from zero it lies."""
    finite = values[np.isfinite(values)]
    if not finite.size or not (spread := finite.std()) > 0:
        return "%.17g"
    return f"%.{min(17, 8 + int(np.log10(np.abs(finite).max() / spread)))}g"


def _name_line(column: Parameter | Derived) -> str:
    star = "*" if isinstance(column, Derived) else ""
    return f"{column.name}{star}\t{latex_label(column)}\n"


def _range_line(column: Parameter | Derived) -> str:
    ends = [repr(float(end)) if np.isfinite(end) else "N" for end in (column.lower, column.upper)]
    periodic = ["periodic"] if column.periodic else []
    return " ".join([column.name, *ends, *periodic]) + "\n"
