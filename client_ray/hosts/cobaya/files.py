"""The local modules and files that a Cobaya input names."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.hosts.carrying.gather import Gatherer

COMPONENT_BLOCKS = ("theory", "likelihood")
_PATH_WORDS = ("path", "dir", "directory", "folder", "file")
_NEVER_PATHS = ("class", "latex", "renames", "type", "version")


def map_text(value: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """A copy of nested `value`, with `change(key, text)` in place of each string."""
    if isinstance(value, dict):
        return {name: map_text(item, change, str(name)) for name, item in value.items()}
    if isinstance(value, list):
        return [map_text(item, change, key) for item in value]
    return change(key, value) if isinstance(value, str) else value


def live_objects(value: Any) -> Iterator[Any]:
    """The functions, classes and instances in nested `value`."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from live_objects(item)
    elif not isinstance(value, str | int | float | np.generic | np.ndarray | None):
        yield value


def gather_files(info: dict[str, Any], gatherer: Gatherer) -> tuple[dict[str, Any], set[str]]:
    """Collect what `info` names.

    Returns `info` with paths that hold in `gatherer.folder`, and the files that only priors use.
    """
    for block in COMPONENT_BLOCKS:
        for name, given in info.get(block, {}).items():
            options = given if isinstance(given, dict) else {}
            if folder := options.get("python_path"):
                gatherer.add_module_folder(gatherer.find(str(folder)) or Path(folder).absolute())
            if "external" not in options and not isinstance(given, str):
                gatherer.add_module(str(options.get("class") or name))
    for item in live_objects(info):
        gatherer.add_module(getattr(item, "__module__", None) or "")

    found: dict[tuple[str, str], Path] = {}

    def collect(key: str, text: str) -> str:
        if "lambda" in text or "import_module" in text:
            gatherer.add_code(text)
        gatherer.add_command(text)
        looks_like_path = "/" in text or "." in text or key.lower().endswith(_PATH_WORDS)
        if looks_like_path and key not in _NEVER_PATHS and (path := gatherer.find(text)):
            found[key, text] = path
            if key != "python_path" and key not in gatherer.written_options:
                gatherer.add_data(path, text)
        return text

    def pointed(key: str, text: str) -> str:
        path = found.get((key, text))
        if path is None or (not os.path.isabs(text) and (gatherer.folder / text).resolve() == path):
            return text
        return str(path) + "/" * text.endswith("/")

    map_text({**info, "prior": None}, collect)
    for_likelihood = set(gatherer.digests)
    map_text(info.get("prior"), collect)
    return map_text(info, pointed), gatherer.digests.keys() - for_likelihood
