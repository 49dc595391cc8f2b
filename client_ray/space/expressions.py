"""A user's function, kept as source text, applied to whole arrays of points."""

import ast
import contextlib
import functools
import importlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.space.workspace import Site

_FIRST_CHECKS = 32


class ArrayFunction:
    """Tries whole arrays, checks each result against single calls, and falls back on those."""

    def __init__(
        self, source: str, arguments: Sequence[str], site: Site | None = None, numeric: bool = True
    ) -> None:
        """Unless it must be `numeric`, the function may give a list or a text for each point."""
        self._arguments, self._numeric = arguments, numeric
        self._entered = site.entered if site else contextlib.nullcontext
        self._checked = False
        tree = ast.parse(source.strip(), mode="eval")
        with self._entered(), _first_on_path(site):
            self._single = _evaluate(tree)
            self._whole: Callable[..., Any] | None = self._single
            if isinstance(tree.body, ast.Lambda):
                self._whole = _evaluate(ast.fix_missing_locations(_Elementwise().visit(tree)))

    def __call__(self, columns: Sequence[Floats], count: int) -> Floats:
        """One column of shape (count,) for each argument -> (count,)."""
        with np.errstate(all="ignore"), self._entered():
            if self._whole and columns and count > 4:
                values = self._try_whole(self._whole, columns, count)
                if values is not None:
                    return values
                self._whole = None
            return self._one_by_one(columns, range(count))

    def _try_whole(
        self, function: Callable[..., Any], columns: Sequence[Floats], count: int
    ) -> Floats | None:
        copies = (column.copy() for column in columns)  # The function may work in place.
        try:
            values = np.asarray(function(**dict(zip(self._arguments, copies, strict=True))), float)
        except Exception:
            return None
        if values.shape != (count,):
            return None
        # A function that mixes rows, through np.any say, may do so for some batches only.
        rows = {int(values.argmin()), int(values.argmax()), count // 2}
        if not self._checked:
            rows.update(range(0, count, 1 + count // _FIRST_CHECKS))
            self._checked = True
        singly = self._one_by_one(columns, list(rows))
        if singly.dtype == object:
            return None
        same = np.allclose(values[list(rows)], singly, rtol=1e-10, atol=0, equal_nan=True)
        return values if same else None

    def _one_by_one(self, columns: Sequence[Floats], rows: Sequence[int]) -> Floats:
        named = list(zip(self._arguments, columns, strict=True))
        values = [self._single(**{name: column[row] for name, column in named}) for row in rows]
        if not self._numeric and not all(isinstance(value, Real) for value in values):
            return np.fromiter(values, object)
        return np.array([np.asarray(value, float).item() for value in values])


@contextlib.contextmanager
def _first_on_path(site: Site | None) -> Iterator[None]:
    """Cobaya lets the working folder win when it evaluates a function's source."""
    before = sys.path[:]
    sys.path[:0] = [str(site.folder)] if site else []
    try:
        yield
    finally:
        sys.path[:] = before


def _evaluate(tree: ast.Expression) -> Callable[..., Any]:
    """The function that `tree` stands for, among the names that Cobaya offers it."""
    scope: dict[str, Any] = {
        "np": np,
        "import_module": importlib.import_module,
        "os": os,
        "re": re,
        "sys": sys,
        "_fold": functools.reduce,
    }
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    for name, module in (("stats", "scipy.stats"), ("pd", "pandas")):
        if name in used:
            scope[name] = importlib.import_module(module)
    return eval(compile(tree, "<input>", "eval"), scope)


class _Elementwise(ast.NodeTransformer):
    """Rewrites the constructs that need one truth value into ones that take arrays."""

    def visit_IfExp(self, node: ast.IfExp) -> ast.expr:
        self.generic_visit(node)
        return _call("np.where", node.test, node.body, node.orelse)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.And):
            return _folded("lambda a, b: np.where(a, b, a)", node.values)
        return _folded("lambda a, b: np.where(a, a, b)", node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _call("np.logical_not", node.operand) if isinstance(node.op, ast.Not) else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return _folded("np.logical_and", [ast.Compare(a, [op], [b]) for a, op, b in links])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match node:
            case ast.Call(func=ast.Name(id="min" | "max" as name), args=[_, _, *_], keywords=[]):
                return _folded(f"np.{name}imum", node.args)
        return node


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.parse(function, mode="eval").body, list(arguments), [])


def _folded(function: str, values: Sequence[ast.expr]) -> ast.expr:
    pairwise = ast.parse(function, mode="eval").body
    return _call("_fold", pairwise, ast.List(list(values), ast.Load()))
