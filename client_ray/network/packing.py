"""Nested dataclasses as named arrays, so that storing them needs no pickle."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from types import UnionType
from typing import Any, get_args, get_origin

import numpy as np


def pack(value: Any, name: str = "") -> dict[str, np.ndarray]:
    """One array for each number, string or array in `value`, named like "frame.centre"."""
    if value is None:
        return {}
    if is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple):
        parts = {str(index): item for index, item in enumerate(value)}
    else:
        return {name: np.asarray(value)}
    return {
        key: array
        for part, item in parts.items()
        for key, array in pack(item, _join(name, part)).items()
    }


def unpack(kind: Any, arrays: Mapping[str, np.ndarray], name: str = "") -> Any:
    """The inverse of `pack`, for a value whose annotation is `kind`."""
    if isinstance(kind, UnionType):
        return unpack(get_args(kind)[0], arrays, name) if _holds(arrays, name) else None
    if get_origin(kind) is tuple:
        items: list[Any] = []
        while _holds(arrays, item := _join(name, str(len(items)))):
            items.append(unpack(get_args(kind)[0], arrays, item))
        return tuple(items)
    if isinstance(kind, type) and is_dataclass(kind):
        parts = {
            part.name: unpack(part.type, arrays, _join(name, part.name))
            for part in fields(kind)
            if part.default is MISSING or _holds(arrays, _join(name, part.name))
        }
        return kind(**parts)
    return arrays[name] if arrays[name].ndim else arrays[name].item()


def _join(name: str, part: str) -> str:
    return f"{name}.{part}" if name else part


def _holds(arrays: Mapping[str, np.ndarray], name: str) -> bool:
    return any(key == name or key.startswith(f"{name}.") for key in arrays)
