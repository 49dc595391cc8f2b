"""Chains in GetDist's text format."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.inputs.space import Derived, Parameter, Space
from client_ray.runs.files import replacing, write_text


def write_chain(
    root: Path,
    space: Space,
    points: Floats,
    log_posterior: Floats,
    log_likelihood: Floats,
    derived: Mapping[str, Floats],
) -> None:
    """Write equally weighted `points` of shape (n, d) as the GetDist root `root`.

    The derived columns are those of `derived`, each of shape (n,), and `chi2` = -2 log L.
    """
    described = {column.name: column for column in space.derived}
    described.setdefault("chi2", Derived(name="chi2", label=r"\chi^2"))
    extra = {name: values for name, values in derived.items() if name not in space.names}
    if "chi2" not in space.names:
        extra.setdefault("chi2", -2 * np.asarray(log_likelihood))
    columns: list[Parameter | Derived] = list(space.parameters)
    columns += [described.get(name, Derived(name=name)) for name in extra]

    write_text(_member(root, ".paramnames"), "".join(map(_name_line, columns)))
    write_text(_member(root, ".ranges"), "".join(map(_range_line, columns)))
    table = np.column_stack([np.ones(len(points)), -log_posterior, points, *extra.values()])
    header = " ".join(["weight", "minuslogpost", *(column.name for column in columns)])
    with replacing(_member(root, ".txt")) as file:
        formats = ["%d", "%.12g", *map(_format_for, table.T[2:])]
        np.savetxt(file, table, fmt=formats, header=header, encoding="utf-8")
    # GetDist caches a chain as a pickle, which would now be stale.
    _member(root, ".py_mcsamples").unlink(missing_ok=True)


def read_columns(root: Path) -> dict[str, Floats]:
    """The named columns of a chain that `write_chain` wrote; none if there is no chain."""
    try:
        with _member(root, ".txt").open(encoding="utf-8") as file:
            names = file.readline().split()[3:]
            return dict(zip(names, np.loadtxt(file, ndmin=2).T[2:], strict=True))
    except FileNotFoundError:
        return {}
    except (OSError, ValueError) as error:
        raise InputError(f"The chain {root} is damaged: {error}") from None


def _member(root: Path, suffix: str) -> Path:
    return root.with_name(root.name + suffix)


def _format_for(values: Floats) -> str:
    """Enough digits to resolve a millionth of the spread, however far from zero it lies."""
    finite = values[np.isfinite(values)]
    if not finite.size or not (spread := finite.std()) > 0:
        return "%.17g"
    return f"%.{min(17, 8 + int(np.log10(np.abs(finite).max() / spread)))}g"


def _name_line(column: Parameter | Derived) -> str:
    star = "*" if isinstance(column, Derived) else ""
    label = " ".join(column.label.split()) or column.name.replace("_", r"\_")
    return f"{column.name}{star}\t{label}\n"


def _range_line(column: Parameter | Derived) -> str:
    ends = [repr(float(end)) if np.isfinite(end) else "N" for end in (column.lower, column.upper)]
    periodic = ["periodic"] if column.periodic else []
    return " ".join([column.name, *ends, *periodic]) + "\n"
