"""Emulate a slow cosmological likelihood from few true evaluations, on Ray."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from client_ray.errors import InputError, RunError

if TYPE_CHECKING:
    from client_ray.surrogates.emulator import Emulator

__all__ = ["InputError", "RunError", "load", "run"]


def run(
    likelihood: Callable[..., Any] | str | Path,
    bounds: Any = None,
    *,
    output: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    address: str | None = None,
    packages_path: str | Path | None = None,
    montepython: str | Path | None = None,
    conf: str | Path | None = None,
    covmat: str | Path | None = None,
    bestfit: str | Path | None = None,
    **settings: Any,
) -> "Emulator":
    """Learn a surrogate as `client-ray run` does, and return it as `load` would.

    `likelihood` is a function that returns a log-likelihood, with `bounds` that map each
    parameter's name to the (lower, upper) ends of its uniform prior; or anything that the command
    takes as INPUT. Further keywords are settings. A run that ends at a limit gives a warning.
    """
    from client_ray.cli.ending import show_results
    from client_ray.cli.progress import Display
    from client_ray.cluster.submit.runs import default_folder, start_run
    from client_ray.inputs.inputs import Input, read_input

    if callable(likelihood):
        from client_ray.inputs.function import function_spec

        if bounds is None:
            raise InputError("A function needs bounds, such as {'x': (0, 1), 'y': (-5, 5)}.")
        name = getattr(likelihood, "__name__", "")
        given = Input(
            name if name.isidentifier() else "function", function_spec(likelihood, bounds)
        )
    elif bounds is not None:
        raise InputError("Bounds go with a function. An input file has its own priors.")
    else:
        given = read_input(
            likelihood,
            packages_path=packages_path,
            montepython=montepython,
            conf=conf,
            covmat=covmat,
            bestfit=bestfit,
        )
    path = default_folder(given) if output is None else Path(output)
    with Display() as display:
        folder = start_run(
            given, path, settings, display, resume=resume, force=force, address=address
        )
    if not show_results(folder).converged:
        warnings.warn(f"The run in {path} has not converged.", RuntimeWarning, stacklevel=2)
    return load(folder.path)


def load(path: str | Path) -> "Emulator":
    """The surrogate in a run folder. It needs no Ray, CLASS or likelihood data."""
    from client_ray.runs.folder import RunFolder

    folder = RunFolder(path)
    if (arrays := folder.read_surrogate()) is None:
        raise InputError(f"{path} has no surrogate yet: its run stopped before the first fit.")

    from client_ray.surrogates.emulator import Emulator
    from client_ray.surrogates.fit import Fit

    return Emulator(folder.space, Fit.from_arrays(arrays))


def get_cobaya_class() -> type:
    """What Cobaya calls for `sampler: {client_ray: ...}`."""
    from client_ray.cobaya_sampler import ClientRay

    return ClientRay
