"""Emulate a slow cosmological likelihood from few true evaluations, on Ray."""

import importlib
from typing import TYPE_CHECKING, Any

from client_ray.errors import InputError, RunError

if TYPE_CHECKING:
    from client_ray.api import Result, load, report, run, run_grid

__all__ = ["InputError", "Result", "RunError", "load", "report", "run", "run_grid"]


def __getattr__(name: str) -> Any:
    # On demand, since every process of a run imports this package, and most need little of it.
    if name in __all__:
        return getattr(importlib.import_module("client_ray.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def get_cobaya_class() -> type:
    """What Cobaya calls for `sampler: {client_ray: ...}`."""
    from client_ray.cobaya_sampler import ClientRay

    return ClientRay
