"""A .param or .conf file, read as MontePython reads it: each line is a Python statement."""

import ast
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from client_ray.errors import InputError, suggest
from client_ray.hosts.limits import MAX_STATEMENTS
from client_ray.hosts.montepython.parameters import Row
from client_ray.hosts.problem import describe
from client_ray.hosts.text import comma_advice, listed, naming

_LOGGED_LIKELIHOOD = "#-----Likelihood-"
_PATH_LINE = re.compile(r"data\.path\s*\[")
_EMULATOR_LINE = re.compile(r"data\.emulator_settings\b")
"""Only the OLÉ emulator reads these, and a run calls the true CLASS."""
_SETS_A_MEMBER = re.compile(r"(\w+)(?:\.\w|\[)[^=]*[=(]")
_ENDS_IN_A_PAIR = re.compile(r"=\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?$")


@dataclass
class ParamFile:
    experiments: list[str] = field(default_factory=list)
    rows: dict[str, Row] = field(default_factory=dict)
    cosmo_arguments: dict[str, Any] = field(default_factory=dict)
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each experiment, the options that override its .data file."""
    statements: list[str] = field(default_factory=list)
    """The lines that have an effect, without comments, and without those that set a path."""
    notes: list[str] = field(default_factory=list)


def comes_from_log(text: str) -> bool:
    """Whether this is the log.param of a run, or a copy, whose paths may be out of date."""
    return _LOGGED_LIKELIHOOD in text


def read_paths(text: str, paths: dict[str, str]) -> dict[str, str]:
    """`paths` as a .conf file leaves them."""
    scope: dict[str, Any] = {"path": dict(paths), "os": os, "sys": sys}
    for number, line in enumerate(text.split("\n"), start=1):
        _run(line.strip(), number, scope)
    return {key: os.path.normpath(os.path.expanduser(str(v))) for key, v in scope["path"].items()}


def paths_set_by(text: str, paths: dict[str, str]) -> dict[str, str]:
    """The entries of `data.path` that a .param file sets itself, as a log.param does."""
    data = SimpleNamespace(path=dict(paths))
    own = set()
    for number, line in _lines(text):
        if _PATH_LINE.match(line):
            _run(line, number, {"data": data, "os": os})
            own.add(re.split("['\"]", line + "''")[1])
    return {key: str(value) for key, value in data.path.items() if key in own}


def parse_param(text: str, paths: dict[str, str]) -> ParamFile:
    """`paths` is what the file sees as `data.path`."""
    result = ParamFile()
    own = Path(paths["MontePython"]) if "MontePython" in paths else None
    data = SimpleNamespace(**{**_tables(own), "path": dict(paths)})
    scope: dict[str, Any] = {"data": data, "np": np, "math": math, "os": os, "sys": sys}
    lines = [(number, line) for number, line in _lines(text) if not _PATH_LINE.match(line)]
    effective: set[int] = set()

    given_on: dict[str, list[int]] = {}
    for number, line in lines:
        if _is_about("data", line) and not _EMULATOR_LINE.match(line):
            effective.add(number)
            _run(line, number, scope)
            _record(line, number, data, given_on, result)
    result.experiments = _experiments(data.experiments)
    result.cosmo_arguments = data.cosmo_arguments
    if data.parameters.keys() != result.rows.keys():
        raise InputError("each parameter needs a line of its own: data.parameters['name'] = [...]")

    for experiment in result.experiments:
        scope[experiment] = SimpleNamespace()
        for number, line in lines:
            if _is_about(experiment, line):
                effective.add(number)
                _run(line, number, scope)
        result.options[experiment] = vars(scope[experiment])

    result.statements = [line for number, line in lines if number in effective]
    skipped = {number: line for number, line in lines if number not in effective}
    if own and (own / "likelihoods").is_dir():
        _refuse_lost_settings(skipped, own / "likelihoods", result.experiments)
    result.notes = _notes(result.rows, list(skipped), given_on)
    return result


def _tables(own: Path | None) -> dict[str, Any]:
    """The empty lists and dictionaries of `data`, with those that the user's MontePython adds."""
    source = own / "data.py" if own else None
    code = source.read_text(errors="replace") if source and source.is_file() else ""
    added = re.findall(r"self\.(\w+)\s*=\s*(\[\]|\{\}|od\(\)|dict\(\))", code)
    tables: dict[str, Any] = {name: [] if empty == "[]" else {} for name, empty in added}
    tables |= {"experiments": [], "over_sampling": [], "parameters": {}, "cosmo_arguments": {}}
    return tables | {"NS_arguments": {}, "PC_arguments": {}}


def _refuse_lost_settings(skipped: dict[int, str], folder: Path, experiments: list[str]) -> None:
    """MontePython skips a line whose first name is misspelt, and samples another posterior."""
    for number, line in skipped.items():
        if (found := _SETS_A_MEMBER.match(line)) and not _EMULATOR_LINE.match(line):
            if (folder / found[1]).is_dir():  # A likelihood that is switched off.
                continue
            known = ["data", "data.parameters", "data.cosmo_arguments", *experiments]
            raise InputError(
                f"line {number}: '{found[1]}' is neither `data` nor a likelihood, so the line "
                f"would have no effect. {suggest(found[1], known)} Correct it or remove it."
            )


def _notes(rows: dict[str, Row], skipped: list[int], given_on: dict[str, list[int]]) -> list[str]:
    """Each once, however many lines it holds for."""
    sampled = {name: row for name, row in rows.items() if row.sampled}
    subjects: dict[str, list[Any]] = {
        "Skipped, as they set nothing that these likelihoods or CLASS read: line": skipped,
        "Set more than once, so the last value holds:": [
            f"{key} on line {numbers[-1]}" for key, numbers in given_on.items() if len(numbers) > 1
        ],
        "-1.0 is a real bound, since only -1 or None is open:": [
            name for name, row in sampled.items() if -1 in (row.lower, row.upper)
        ],
        "A mean outside the prior is moved inside for the start:": [
            name for name, row in sampled.items() if not row.lower <= row.mean <= row.upper
        ],
        "The 1-sigma and bounds of a derived parameter are not used:": [
            name for name, row in rows.items() if row.derived and row.sigma
        ],
    }
    return [f"{note} {listed(found)}." for note, found in subjects.items() if found]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    count = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if statement := line.partition("#")[0].strip():
            count += 1
            if count > MAX_STATEMENTS:
                raise InputError(f"line {number}: past the limit of {MAX_STATEMENTS:,} statements.")
            yield number, statement


def _is_about(subject: str, line: str) -> bool:
    return re.search(rf"(?<![\w.]){subject}\.", line.partition("=")[0]) is not None


def _run(line: str, number: int, scope: dict[str, Any]) -> None:
    if pair := _ENDS_IN_A_PAIR.search(line):
        raise InputError(f"line {number}: Python reads two numbers here.{comma_advice(pair[0])}")
    try:
        with warnings.catch_warnings(action="ignore"):
            exec(line, scope)
    except SyntaxError as error:
        cause = f"{error.msg} (a statement must fit on one line)"
        raise InputError(f"line {number}: {cause}: {line[:80]!r}{comma_advice(line)}") from None
    except KeyError as error:
        hint = " Set it in the .conf file." if "data.path" in line else ""
        raise InputError(f"line {number}: {error} is not defined.{hint}") from None
    except (Exception, SystemExit) as error:
        if isinstance(error, AttributeError) and isinstance(error.obj, SimpleNamespace):
            hint = suggest(str(error.name), vars(error.obj))
            cause = f"this MontePython has no '{error.name}' here. {hint}".strip()
            raise InputError(f"line {number}: {cause}") from None
        raise InputError(f"line {number}: {describe(error)}") from None


def _record(
    line: str, number: int, data: SimpleNamespace, given_on: dict[str, list[int]], result: ParamFile
) -> None:
    with warnings.catch_warnings(action="ignore"):
        nodes = list(ast.walk(ast.parse(line)))
    for node in nodes:
        match node:
            case ast.Subscript(
                value=ast.Attribute(attr="parameters" | "cosmo_arguments" as table),
                slice=ast.Constant(value=str(name)),
                ctx=ast.Store(),
            ):
                key = f"data.{table}['{name}']"
                given_on.setdefault(key, []).append(number)
                if table == "parameters":
                    if (first := given_on[key][0]) != number:
                        raise InputError(
                            f"line {number}: duplicate {key}, first given on line {first}."
                        )
                    with naming(f"line {number}: {key}"):
                        result.rows[name] = Row.of(data.parameters[name])


def _experiments(given: Any) -> list[str]:
    if not isinstance(given, list | tuple) or not given:
        raise InputError("data.experiments must be a list of at least one likelihood.")
    for name in given:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"data.experiments: {name!r} is not the name of a likelihood.")
    return list(dict.fromkeys(given))
