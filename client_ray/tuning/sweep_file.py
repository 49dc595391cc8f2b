"""Reads a sweep file, and refuses whatever would only fail once trials run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from client_ray.errors import InputError, suggest
from client_ray.hosts.analytic import BUILT_IN, analytic_spec
from client_ray.hosts.inputs import read_input
from client_ray.hosts.shapes import SHAPES, RecordedTheory
from client_ray.hosts.text import naming, require
from client_ray.hosts.yaml_file import Document, read_yaml
from client_ray.methods.choice import IGNORED_BY_OUTPUTS, outputs_obstacle
from client_ray.runs.folder import RunFolder
from client_ray.settings import Settings, resolve_settings
from client_ray.tuning.stored import NETWORK_SETTINGS, StoredEvaluations
from client_ray.tuning.sweep import Range, Search, Section, Sweep

_PROBLEM_KEYS = ("problem", "run")


def read_sweep(path: Path) -> Sweep:
    document, folders = read_yaml(path), (Path.cwd(), path.absolute().parent)
    content = document.content
    with naming(path):
        _refuse_unknown(document, (), content, [*_PROBLEM_KEYS, *Search.model_fields])
        search = _search(document)
        if content.get("run") is None:
            subject = _exact_problem(content.get("problem"), folders)
            if "shape" in subject and isinstance(SHAPES[subject["shape"]](), RecordedTheory):
                _refuse_without_effect_on_outputs(document, search)
        else:
            subject = _stored_run(document, search, folders)
        return Sweep(**dict(search) | subject)


def takes(name: str, kind: type) -> bool:
    """Whether the setting `name` is of this `kind`, when it is set."""
    annotation = Settings.model_fields[name].annotation
    return kind in (annotation, *get_args(annotation))


def _refuse_unknown(
    document: Document, keys: tuple[str, ...], given: Iterable[Any], known: Iterable[str]
) -> None:
    for key in map(str, given):
        if key not in known:
            raise InputError(f"{document.place(*keys, key)} is unknown. {suggest(key, known)}")


def _section(document: Document, model: Any, content: Any, *keys: str) -> Any:
    if not isinstance(content, Mapping):
        raise InputError(f"{document.place(*keys)} must hold 'key: value' pairs.")
    _refuse_unknown(document, keys, content, model.model_fields)
    try:
        return model.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        place = document.place(*keys, str(fault["loc"][0]))
        raise InputError(f"{place}: {fault['msg'].lower()}.") from None


def _search(document: Document) -> Search:
    content = {
        key: value
        for key, value in document.content.items()
        if key not in _PROBLEM_KEYS and value is not None
    }
    for key, field in Search.model_fields.items():
        for model in (field.annotation, *get_args(field.annotation)):
            if key in content and model in Section.__subclasses__():
                content[key] = _section(document, model, content[key], key)
    if not isinstance(space := content.get("space"), Mapping) or not space:
        raise InputError(f"{document.place('space')} must give the settings to search over.")
    _refuse_unknown(document, ("space",), space, Settings.model_fields)
    content["space"] = {name: _axis(document, name, axis) for name, axis in space.items()}
    search: Search = _section(document, Search, content)

    with naming(document.place("settings")):
        fixed = resolve_settings(search.settings)
    search = search.model_copy(update={"settings": _as_resolved(search.settings, fixed)})
    if "reuse" in search.settings or "reuse" in search.space:
        raise InputError("trials cannot `reuse` a run. To fit its evaluations, give it as `run`.")
    for name, axis in search.space.items():
        if name in search.settings:
            raise InputError(f"{document.place('space', name)} is also fixed under `settings`.")
        if search.search == "grid" and isinstance(axis, Range):
            raise InputError(f"{document.place('space', name)}: a grid needs a list of values.")
    _check_budget(document, search)
    return search


def _as_resolved(names: Iterable[str], settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in names}


def _axis(document: Document, name: str, axis: Any) -> list[Any] | Range:
    place = document.place("space", name)

    def checked(values: Iterable[Any]) -> list[Any]:
        with naming(place):
            return [getattr(resolve_settings({name: value}), name) for value in values]

    if isinstance(axis, list) and axis:
        return list(dict.fromkeys(checked(axis)))
    if not isinstance(axis, Mapping):
        raise InputError(f"{place} must be a list of values, or a range: {{min: 1, max: 10}}.")
    span: Range = _section(document, Range, axis, "space", name)
    if not (takes(name, int) or takes(name, float)):
        raise InputError(f"{place} is no number, so it needs a list of values.")
    checked([span.min, span.max])
    if span.min >= span.max:
        raise InputError(f"{place}: min must be below max.")
    if span.log and span.min <= 0:
        raise InputError(f"{place}: a logarithmic range must begin above zero.")
    return span


def _check_budget(document: Document, search: Search) -> None:
    if search.search != "grid" and search.budget.trials is None:
        raise InputError(f"{document.place('budget')} must give the number of `trials`.")
    if search.asha and search.asha.first >= search.budget.evaluations:
        raise InputError(f"{document.place('asha', 'first')} must be below budget.evaluations.")
    for name in ("cpus", "gpus"):
        amount = getattr(search.resources, name)
        if amount > 1 and amount % 1:
            raise InputError(f"{document.place('resources', name)}: above 1, it must be whole.")


def _exact_problem(problem: Any, folders: tuple[Path, ...]) -> dict[str, Any]:
    if isinstance(problem, Mapping) or problem in BUILT_IN:
        options = dict(problem) if isinstance(problem, Mapping) else {"name": problem}
        spec = analytic_spec(options, *folders)
        if options.get("covariance"):
            options["covariance"] = str(require(options["covariance"], "the covariance", *folders))
        return {"spec": spec, "run_file": {"problem": options}}
    if isinstance(problem, str) and problem in SHAPES:
        return {"shape": problem}
    raise InputError(
        f"`problem` must have an exact posterior: {', '.join([*BUILT_IN, *SHAPES])}. For any "
        "other likelihood, run it once and add `run: FOLDER`, to fit its stored evaluations."
    )


def _refuse_without_effect_on_outputs(document: Document, search: Search) -> None:
    """Unless some trials may learn the log-likelihood."""
    is_ruled_out = outputs_obstacle(resolve_settings(search.settings), lambda weigh_cost: None)
    if is_ruled_out or search.space.keys() & {"learn", "network", "acquisition", "preset"}:
        return
    for name in sorted(search.space.keys() & IGNORED_BY_OUTPUTS):
        raise InputError(
            f"{document.place('space', name)} has no effect where outputs are learned."
        )


def _stored_run(document: Document, search: Search, folders: tuple[Path, ...]) -> dict[str, Any]:
    folder = RunFolder(require(str(document.content["run"]), "the run", *folders))
    learns_outputs = folder.read_summary().method.learns == "outputs"
    # Another kind of network would make the run learn the log-likelihood.
    ignored = IGNORED_BY_OUTPUTS | {"network"} if learns_outputs else set()
    effective = [name for name in NETWORK_SETTINGS if name not in ignored]
    for name in search.space:
        if name not in effective:
            raise InputError(
                f"{document.place('space', name)} has no effect on stored "
                f"{'replays' if learns_outputs else 'evaluations'}. "
                f"These have: {', '.join(effective)}."
            )
    if "target" in document.content:
        raise InputError(f"{document.place('target')} needs an exact posterior, so not a `run`.")
    StoredEvaluations.of(folder)
    usual = resolve_settings({"preset": folder.settings.preset})
    own = {
        name: value
        for name, value in folder.settings
        if name in NETWORK_SETTINGS and name != "seed" and value != getattr(usual, name)
    }
    return {
        "run": str(folder.path),
        "settings": {"preset": folder.settings.preset} | own | search.settings,
        "run_file": _input_of(folder, document.content.get("problem"), folders),
    }


def _input_of(folder: RunFolder, problem: Any, folders: tuple[Path, ...]) -> dict[str, Any]:
    """The keys of a run file for the likelihood that `folder` holds evaluations of."""
    if folder.spec is None or folder.spec.kind == "function":
        return {}
    if problem is None:
        raise InputError("`problem` must name the run's input, for best.yaml to refer to.")
    if isinstance(problem, Mapping) or problem in BUILT_IN:
        exact = _exact_problem(problem, folders)
        spec, keys = exact["spec"], exact["run_file"]
    else:
        path, options = require(str(problem), "the problem", *folders), folder.spec.options
        keys = {key: options[key] for key in ("packages_path", "montepython") if options.get(key)}
        spec = read_input(path, **keys).spec
        keys = {"problem": str(path)} | keys
    if differences := folder.spec.likelihood_differences(spec):
        raise InputError(f"`problem` is not the likelihood of {folder.path}: {differences[0]}.")
    return keys
