"""A .param or .conf file, read as MontePython reads it: each line is a Python statement."""

import ast
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_STATEMENTS
from client_ray.hosts.montepython.parameters import Row
from client_ray.hosts.problem import describe
from client_ray.hosts.text import naming

_LOGGED_LIKELIHOOD = "#-----Likelihood-"
_PATH_LINE = re.compile(r"data\.path\s*\[")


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
    data = SimpleNamespace(
        experiments=[], parameters={}, cosmo_arguments={}, path=dict(paths), over_sampling=[]
    )
    vars(data).update(NS_arguments={}, PC_arguments={})
    scope: dict[str, Any] = {"data": data, "np": np, "math": math, "os": os, "sys": sys}
    lines = [(number, line) for number, line in _lines(text) if not _PATH_LINE.match(line)]
    effective: set[int] = set()

    first_given: dict[str, int] = {}
    for number, line in lines:
        if _is_about("data", line):
            effective.add(number)
            _run(line, number, scope)
            _record(line, number, data, first_given, result)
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
    if ignored := [str(number) for number, _ in lines if number not in effective]:
        result.notes.append(
            f"As in MontePython, line {', '.join(ignored[:10])} has no effect: it is about neither "
            "`data` nor one of data.experiments."
        )
    return result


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
    try:
        with warnings.catch_warnings(action="ignore"):
            exec(line, scope)
    except SyntaxError as error:
        cause = f"{error.msg} (a statement must fit on one line)"
        raise InputError(f"line {number}: {cause}: {line[:80]!r}") from None
    except KeyError as error:
        hint = " Set it in the .conf file." if "data.path" in line else ""
        raise InputError(f"line {number}: {error} is not defined.{hint}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"line {number}: {describe(error)}") from None


def _record(
    line: str, number: int, data: SimpleNamespace, first_given: dict[str, int], result: ParamFile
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
                first = first_given.setdefault(key, number)
                if table == "parameters":
                    if first != number:
                        raise InputError(
                            f"line {number}: duplicate {key}, first given on line {first}."
                        )
                    _record_row(name, data.parameters[name], f"line {number}: {key}", result)
                elif first != number:
                    result.notes.append(f"{key} on line {number} overrides line {first}.")


def _record_row(name: str, entries: Any, where: str, result: ParamFile) -> None:
    with naming(where):
        row = result.rows[name] = Row.of(entries)
    if row.sampled and -1 in (row.lower, row.upper):
        result.notes.append(f"{where} has a real bound at -1.0; only -1 or None is open.")
    if row.sampled and not row.lower <= row.mean <= row.upper:
        result.notes.append(
            f"{where} has its mean outside the prior, so the start is moved inside."
        )
    if row.derived and row.sigma:
        result.notes.append(f"{where} is derived, so its 1-sigma and bounds are not used.")


def _experiments(given: Any) -> list[str]:
    if not isinstance(given, list | tuple) or not given:
        raise InputError("data.experiments must be a list of at least one likelihood.")
    for name in given:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"data.experiments: {name!r} is not the name of a likelihood.")
    return list(dict.fromkeys(given))
