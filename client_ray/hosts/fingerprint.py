"""A digest of a live function that is the same in every process, and changes with its values."""

import contextlib
import functools
import hashlib
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from client_ray.space.workspace import is_installed

_MAX_DEPTH = 40


def fingerprint(function: Any) -> str:
    """From its code and the data that it reaches, but not from its file or line numbers."""
    digest = hashlib.sha256()
    for part in _parts(function, {}, 0):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        digest.update(b"\0")
    return f"Python code {digest.hexdigest()[:12]}"


def _parts(value: Any, seen: dict[int, Any], depth: int) -> Iterator[str | bytes]:
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | np.generic):
        yield repr(value)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    elif isinstance(value, set | frozenset):
        yield from sorted(map(fingerprint, value))
    elif (array := _as_array(value)) is not None:
        yield from (str(array.shape), array.tobytes())
    elif (isinstance(value, tuple) or id(value) not in seen) and depth < _MAX_DEPTH:
        seen[id(value)] = value  # Holding it keeps its id from being used again.
        yield type(value).__name__
        for member in _members(value):
            yield from _parts(member, seen, depth + 1)


def _as_array(value: Any) -> Any:
    """The numbers in an array or table of any library."""
    with contextlib.suppress(Exception):
        if hasattr(type(value), "__array__") and (array := np.asarray(value)).dtype != object:
            return array
    return None


def _members(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.FunctionType | type) and is_installed(value.__module__ or ""):
        return [value.__module__, value.__qualname__]
    if isinstance(value, types.FunctionType):
        names = list(_names(value.__code__))
        used = [value.__globals__.get(name) for name in names]
        modules = [m for m in used if isinstance(m, types.ModuleType)]
        used += [
            vars(m).get(name) for m in modules if not is_installed(m.__name__) for name in names
        ]
        closure = list(map(_contents, value.__closure__ or ()))
        return [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
    is_own = not isinstance(value, type) and not is_installed(type(value).__module__)
    # A library's private attributes hold caches and random states.
    state = {
        name: member
        for name, member in getattr(value, "__dict__", {}).items()
        if is_own or not name.startswith("_") or isinstance(member, types.FunctionType | np.ndarray)
    }
    return [state, value.__bases__ if isinstance(value, type) else type(value)]


def _contents(cell: types.CellType) -> Any:
    with contextlib.suppress(ValueError):
        return cell.cell_contents


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
