"""From what the user asks and what the folder holds to an Order, or to a refusal."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.cluster.messages import Order
from client_ray.cluster.recipe import Recipe
from client_ray.cluster.submit.launch import Watcher
from client_ray.cluster.submit.luggage import with_opened_files
from client_ray.errors import InputError, listed
from client_ray.hosts.formats import measured
from client_ray.hosts.inputs import Input
from client_ray.hosts.sameness import theory_differences
from client_ray.hosts.spec import ProblemSpec
from client_ray.runs.contents import foreign_entries
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.grid import holds_grid
from client_ray.runs.resuming import nothing_to_do
from client_ray.settings import Settings, resolve_settings

_LIFTED = {"max_evaluations", "max_calls", "max_iterations", "box_sigmas"}


def refuse_both(resume: bool, force: bool) -> None:
    if resume and force:
        raise InputError("--resume goes on with a run and --force replaces it: choose one.")


def refuse_occupied(path: Path) -> None:
    if holds_run(path) or holds_grid(path):
        raise InputError(
            f"{path} already holds a run. Go on with it with --resume, replace it with --force, "
            "or choose another folder with -o."
        )
    if entries := foreign_entries(path):
        raise InputError(
            f"{path} is not empty (it holds {entries[0]}). Choose another folder with -o, or add "
            "--force, which replaces only files that a run writes."
        )


def plan_fresh(
    path: Path,
    given: Input,
    chosen: Mapping[str, Any],
    force: bool,
    twin: ProblemSpec | None = None,
) -> Order:
    """A new run. `chosen` holds the settings from flags, which win over the input's.

    What was measured of a `twin`, which has the same code and data, is not measured again.
    """
    settings = resolve_settings(given.settings, chosen)
    if holds_grid(path):
        raise InputError(f"{path} holds a grid. Choose another folder with -o.")
    if not force:
        refuse_occupied(path)
    return _order(path, given, settings, fresh=True, has_reused=False, twin=twin)


def plan_resume(
    folder: RunFolder, given: Input, chosen: Mapping[str, Any], watcher: Watcher
) -> Order:
    """Go on with the run's own settings, under those that are new."""
    if folder.spec is not None:
        _refuse_changes(folder.path, folder.spec, given.spec)
    summary, before = folder.read_summary(), folder.read_input_settings()
    defaults = resolve_settings({"preset": folder.settings.preset}).model_dump()
    kept = {name: value for name, value in folder.settings if value != defaults[name]}
    kept["preset"] = folder.settings.preset
    # An exact number of Evaluators suits one machine, and the run may now be on another.
    kept.pop("evaluators", None)
    edited = {
        name: value
        for name, value in given.settings.items()
        if name == "evaluators" or name not in before or before[name] != value
    }
    limit = summary.limit
    unnamed = limit not in chosen and limit not in given.settings
    if limit in kept and limit in _LIFTED and unnamed and kept[limit] < defaults[limit]:
        watcher.say(f"The run stopped at {limit} = {kept.pop(limit)}, which is now lifted.")
    settings = resolve_settings(kept, edited, chosen)

    if reason := nothing_to_do(summary, folder.settings, settings):
        changed = [name for name, value in settings if value != getattr(folder.settings, name)]
        if idle := [name for name in changed if name in chosen or name in edited]:
            watcher.say(f"{reason}, so the new {', '.join(idle)} has no effect and is not stored.")
        elif not summary.converged:
            watcher.say(f"{reason}.")
        # Its results are about to be shown as those of the input as it is now.
        order = _order(folder.path, given, settings, fresh=False, has_reused=True)
        return replace(order, verify=np.empty((0, folder.space.dimension)))
    return _order(folder.path, given, settings, fresh=False, has_reused=summary.reused > 0)


def stored_input(
    folder: RunFolder, packages_path: str | Path | None, montepython: str | Path | None
) -> Input:
    """The input as the run last read it, with the paths that have moved since."""
    if folder.spec is None or folder.spec.kind == "function":
        raise InputError(
            f"{folder.path} does not hold its likelihood, which was a Python function. "
            "Call `client_ray.run` with that function and `resume=True`."
        )
    spec = folder.spec.as_of_now(packages_path=packages_path, montepython=montepython)
    _refuse_changes(folder.path, folder.spec, spec)
    return Input(folder.path.name, spec, folder.read_input_settings())


def _refuse_changes(path: Path, old: ProblemSpec, new: ProblemSpec) -> None:
    if differences := old.likelihood_differences(new):
        raise InputError(
            f"The likelihood is not the one that {path} was made with:{listed(differences)}\n"
            "Undo that, choose another folder with -o, or begin anew with --force."
        )
    if differences := old.prior_differences(new):
        raise InputError(
            f"The priors or derived parameters are not those of {path}:{listed(differences)}\n"
            f"Its evaluations still hold: run into another folder with --set reuse={path}."
        )


def _order(
    path: Path,
    given: Input,
    settings: Settings,
    fresh: bool,
    has_reused: bool,
    twin: ProblemSpec | None = None,
) -> Order:
    reuse = None
    if settings.reuse is not None:
        settings = settings.model_copy(update={"reuse": str(Path(settings.reuse).absolute())})
        if not has_reused:
            reuse = _reusable(Path(str(settings.reuse)), path, given.spec)
    earlier = reuse if fresh else path
    before = RunFolder(earlier).spec if earlier else twin
    spec = with_opened_files(measured(given.spec, before), settings, twin if fresh else before)
    return Order(path, spec, Recipe.of(spec), settings, fresh, dict(given.settings), reuse)


def _reusable(source: Path, path: Path, spec: ProblemSpec) -> Path:
    if source.resolve() == path.resolve():
        raise InputError(f"A run cannot reuse its own folder, {path}. Choose another with -o.")
    earlier = RunFolder(source)
    if earlier.spec is None:
        raise InputError(f"{source} does not say which likelihood it evaluated.")
    differences, what = earlier.spec.likelihood_differences(spec), "likelihood"
    if differences and any(source.glob("outputs/call-*.npz")):
        differences, what = theory_differences(earlier.spec, earlier.space, spec), "theory code"
    if differences:
        raise InputError(
            f"The evaluations of {source} cannot be reused, since its {what} was another:"
            f"{listed(differences)}"
        )
    return source
