"""Nested values as named float arrays, and back. The names alone hold the structure."""

import ast
import dataclasses
import hashlib
from collections import namedtuple
from collections.abc import Iterator, Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.playback import Unplayable, subject
from client_ray.hosts.problem import Outputs

_MARK = " :: "
_MOST_HOLES = 8
"""Entries of an array that may be NaN or infinite, as those at multipoles 0 and 1 often are."""

Path = tuple[tuple[Any, ...], ...]
"""A step (container, position, key) for each level, and then the leaf (kind, details...)."""


def pack(name: str, value: Any) -> Outputs:
    """A copy of `value`: numbers, arrays and text, in dicts, lists, tuples and plain records."""
    return {f"{name}{_MARK}{path!r}": array for path, array in _leaves(value, subject(name))}


class Packed:
    """The values that `pack` put among `outputs`."""

    def __init__(self, outputs: Outputs) -> None:
        self._leaves: dict[str, list[tuple[Path, Floats]]] = {}
        for full_name, array in outputs.items():
            if _MARK in full_name:
                name, path = _parsed(full_name)
                self._leaves.setdefault(name, []).append((path, array))

    def __contains__(self, name: str) -> bool:
        return name in self._leaves

    def __getitem__(self, name: str) -> Any:
        """A new copy, which the caller may change."""
        return _assembled(self._leaves[name])


def keys_of(full_name: str) -> list[Any] | None:
    """The keys that lead to an array within its value; None if it stands for no number."""
    *steps, leaf = _parsed(full_name)[1] if _MARK in full_name else [("array",)]
    keys = [position if key is None else key for _, position, key in steps]
    return None if leaf[0] in ("constant", "empty") else keys


def digest(value: Any) -> str:
    """A short mark of a request, the same in every process."""
    return hashlib.sha256(repr(_spelled(value)).encode()).hexdigest()[:12]


def _spelled(value: Any) -> Any:
    if isinstance(value, Mapping):
        return sorted((repr(_spelled(key)), _spelled(item)) for key, item in value.items())
    if isinstance(value, set | frozenset):
        return sorted(repr(_spelled(item)) for item in value)
    if isinstance(value, list | tuple | range):
        return [_spelled(item) for item in value]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.ndim and array.dtype.kind in "biufc":
            return array.shape, array.tobytes().hex()
        value = array.tolist()
    if value is None or isinstance(value, str | int | float | complex | list):
        return value
    raise Unplayable(f"the theory code is handed a {type(value).__name__}, which cannot be stored")


def _leaves(value: Any, name: str) -> Iterator[tuple[Path, Floats]]:
    value = value.item() if isinstance(value, np.generic) else value
    container, items = _items(value)
    if value is None or isinstance(value, str | bool):
        yield (("constant", value),), np.zeros(1)
    elif not container:
        yield _numbers(value, name)
    elif not items:
        yield (("empty", container),), np.zeros(1)
    for position, (key, item) in enumerate(items):
        for path, array in _leaves(item, name):
            yield ((container, position, _literal(key, name)), *path), array


def _items(value: Any) -> tuple[str, list[tuple[Any, Any]]]:
    if isinstance(value, Mapping):
        return "dict", list(value.items())
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return "namedtuple", list(zip(value._fields, value, strict=True))
    if isinstance(value, SimpleNamespace) or dataclasses.is_dataclass(value):
        return "record", list(vars(value).items())
    if isinstance(value, tuple):
        return "tuple", [(None, item) for item in value]
    if isinstance(value, list) and not (value and all(isinstance(x, float) for x in value)):
        return "list", [(None, item) for item in value]
    return "", []


def _literal(key: Any, name: str) -> Any:
    if isinstance(key, tuple):
        return tuple(_literal(part, name) for part in key)
    key = key.item() if isinstance(key, np.generic) else key
    if key is None or type(key) in (str, int, float, bool):
        return key
    raise Unplayable(f"{name} has a {type(key).__name__} as a key, which cannot be stored")


def _numbers(value: Any, name: str) -> tuple[Path, Floats]:
    is_numeric = isinstance(value, int | float | complex | list) or hasattr(value, "__array__")
    if not is_numeric or (given := np.asarray(value)).dtype.kind not in "biufc":
        raise Unplayable(f"{name} gives an object ({type(value).__name__}) that cannot be stored")
    parts = np.stack([given.real, given.imag], -1) if given.dtype.kind == "c" else given
    array = np.array(parts, float, ndmin=1, order="C")
    where = np.flatnonzero(~np.isfinite(array))
    if len(where) > min(_MOST_HOLES, array.size - 1) and array.size:
        raise Unplayable(f"{name} is not finite")
    holes = tuple((int(index), str(array.flat[index])) for index in where)
    array.flat[where] = 0
    form = "scalar" if not given.ndim else "floats" if isinstance(value, list) else "array"
    return ((form, given.dtype.kind, holes),), array


@cache
def _parsed(full_name: str) -> tuple[str, Path]:
    name, _, path = full_name.partition(_MARK)
    return name, ast.literal_eval(path)


def _assembled(leaves: list[tuple[Path, Floats]]) -> Any:
    path, array = leaves[0]
    if len(path) == 1:
        return _leaf(array, *path[0])
    branches: dict[tuple[Any, ...], list[tuple[Path, Floats]]] = {}
    for (step, *rest), array in leaves:
        branches.setdefault(step, []).append((tuple(rest), array))
    steps = sorted(branches, key=lambda step: step[1])
    return _container(path[0][0], [s[2] for s in steps], [_assembled(branches[s]) for s in steps])


def _container(kind: str, keys: list[Any], values: list[Any]) -> Any:
    if kind in ("list", "tuple"):
        return values if kind == "list" else tuple(values)
    if kind == "namedtuple":
        return _named_tuple(tuple(keys))(*values)
    items = dict(zip(keys, values, strict=True))
    return items if kind == "dict" else SimpleNamespace(**items)


@cache
def _named_tuple(fields: tuple[str, ...]) -> Any:
    return namedtuple("Stored", fields)


def _leaf(stored: Floats, form: str, detail: Any, holes: Any = ()) -> Any:
    if form == "constant":
        return detail
    if form == "empty":
        return _container(detail, [], [])
    array: Any = np.array(stored, float)
    for index, text in holes:
        array.flat[index] = float(text)
    if detail == "c":
        array = array[..., 0] + 1j * array[..., 1]
    elif detail != "f":
        array = np.rint(array).astype(bool if detail == "b" else int)
    return array.flat[0] if form == "scalar" else array.tolist() if form == "floats" else array
