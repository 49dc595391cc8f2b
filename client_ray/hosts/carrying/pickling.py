"""Send live Python objects to Evaluators."""

import contextlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from client_ray.errors import InputError
from client_ray.hosts.problem import describe
from client_ray.space.workspace import is_installed


def pickle_with_modules(value: Any, functions: Iterable[Any]) -> bytes:
    """With the user's own modules by value, so that their present state reaches every node."""
    with contextlib.suppress(Exception), _by_value(_own_modules(functions)):
        return cloudpickle.dumps(value)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(f"it cannot be sent to other processes: {describe(error)}") from None


def _own_modules(functions: Iterable[Any]) -> list[ModuleType]:
    """The loaded modules that lie in the working folder, or beside the script or a function."""
    anchors = [sys.modules.get("__main__"), *map(inspect.getmodule, functions)]
    files = [file for module in anchors if (file := getattr(module, "__file__", None))]
    folders = {os.getcwd(), *(os.path.dirname(os.path.abspath(file)) for file in files)}
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and module.__name__ == name
        and name.partition(".")[0] not in ("__main__", "client_ray")
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not is_installed(name)
        and any(Path(file).is_relative_to(folder) for folder in folders)
    ]


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in registered]
    with contextlib.ExitStack() as stack:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
