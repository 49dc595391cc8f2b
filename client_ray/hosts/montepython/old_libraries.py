"""What MontePython's likelihoods expect of NumPy and SciPy, and newer versions have dropped.

Each replacement computes what the old function did, so no likelihood changes its value.
"""

import ast
import contextlib
import importlib
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from scipy import integrate, interpolate

_DEGREES = {"linear": 1, "cubic": 3, "quintic": 5}


def restore_names() -> None:
    dropped: dict[ModuleType, dict[str, Any]] = {
        np: {"int": int, "float": float, "asscalar": asscalar, "trapz": integrate.trapezoid},
        integrate: {"trapz": integrate.trapezoid, "cumtrapz": integrate.cumulative_trapezoid},
    }
    with contextlib.suppress(ImportError):
        dropped[importlib.import_module("scipy.misc")] = {"derivative": derivative}
    for module, names in dropped.items():
        for name, value in names.items():
            vars(module).setdefault(name, value)
    interpolate.interp2d = interp2d  # Since SciPy 1.14 its own only raises an error.


def asscalar(value: Any) -> Any:
    return np.asarray(value).item()


def derivative(func: Callable[..., Any], x0: Any, dx: float = 1.0, args: Any = ()) -> Any:
    """The three-point central difference."""
    return (func(x0 + dx, *args) - func(x0 - dx, *args)) / (2 * dx)


def interp2d(x: Any, y: Any, z: Any, kind: str = "linear") -> Callable[[Any, Any], Any]:
    """The interpolating FITPACK spline over a grid, for `z` of shape (len(y), len(x))."""
    grid = np.reshape(z, (len(y), len(x))).T[np.ix_(np.argsort(x), np.argsort(y))]
    degree = _DEGREES[kind]
    spline = interpolate.RectBivariateSpline(np.sort(x), np.sort(y), grid, kx=degree, ky=degree)

    def at(x: Any, y: Any) -> Any:
        values = spline(np.sort(np.atleast_1d(x)), np.sort(np.atleast_1d(y))).T
        return values[0] if len(values) == 1 else values

    return at


def accept_single_arrays(module: ModuleType) -> None:
    """Let `float(a)` and `int(a)` in `module` take an array of one element, as before NumPy 2.4.

    A name that the module also uses as a type, as in `dtype=float`, is left alone.
    """
    with warnings.catch_warnings(action="ignore"):
        nodes = list(ast.walk(ast.parse(Path(str(module.__file__)).read_bytes())))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    types = {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called}
    for kind in (float, int):
        if kind.__name__ not in types:
            vars(module).setdefault(kind.__name__, _lenient(kind))


def _lenient(kind: type) -> Callable[..., Any]:
    def convert(value: Any = 0, *more: Any, **keywords: Any) -> Any:
        is_single = isinstance(value, np.ndarray) and value.size == 1
        return kind(value.item() if is_single else value, *more, **keywords)

    return convert
