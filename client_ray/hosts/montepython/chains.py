"""The scale factors of a MontePython chain. Its log.param is parsed, and never run."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from pathlib import Path

from client_ray.errors import InputError
from client_ray.hosts.names import chain_name
from client_ray.hosts.text import read_text

CHAIN_FILE = r".*__\d+\.txt"
_DATED = re.compile(r"\d{4}-\d\d-\d\d_\d+__\d+\.txt")
_ROW = re.compile(r"data\.parameters\b")
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def is_chain(path: Path) -> bool:
    has_log = re.fullmatch(CHAIN_FILE, path.name) and path.with_name("log.param").is_file()
    return bool(has_log or _DATED.fullmatch(path.name))


def read_scales(chain_file: Path) -> dict[str, float]:
    """By column, the factor that makes the chain's numbers physical."""
    log = chain_file.with_name("log.param")
    if not log.is_file():
        raise InputError(f"{chain_file} is in units of scale factors, but {log} is missing.")
    scales = {}
    for number, line in enumerate(read_text(log).split("\n"), start=1):
        if _ROW.match(statement := line.partition("#")[0].strip()):
            try:
                name, scale = _scale(statement)
            except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
                raise InputError(
                    f"{log}, line {number}: the name, scale and role must be written out, since "
                    f"this file is not run: {statement[:80]!r}"
                ) from None
            scales[chain_name(name)] = scale
    return scales


def _scale(statement: str) -> tuple[str, float]:
    with warnings.catch_warnings(action="ignore"):
        statements = ast.parse(statement).body
    match statements:
        case [
            ast.Assign(
                targets=[ast.Subscript(slice=ast.Constant(value=str(name)))],
                value=ast.List(elts=entries) | ast.Tuple(elts=entries),
            )
        ] if len(entries) >= 6 and isinstance(role := entries[5], ast.Constant):
            # MontePython writes a likelihood's derived parameter as it comes.
            return name, 1.0 if role.value == "derived_lkl" else _number(entries[4])
    raise ValueError


def _number(node: ast.expr) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](_number(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
            return _ARITHMETIC[type(op)](_number(left), _number(right))
    raise ValueError
