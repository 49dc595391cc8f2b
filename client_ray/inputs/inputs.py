"""Tell what kind of input a user gave, and read it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from client_ray.errors import InputError, suggest
from client_ray.inputs.analytic import BUILT_IN, analytic_spec
from client_ray.inputs.montepython.reader import montepython_spec
from client_ray.inputs.paper_config import is_paper_config, paper_likelihood, paper_settings
from client_ray.inputs.places import Places
from client_ray.inputs.spec import ProblemSpec
from client_ray.inputs.text import locate, naming, read_text, require
from client_ray.inputs.workspace import Site
from client_ray.inputs.yaml_file import Document, read_yaml

DEFAULT_INPUT = "client-ray.yaml"
COBAYA_SAMPLER = "client_ray"
_ADDED_BY_COBAYA = ("sampler_type", "supports_periodic_params", "version")
COBAYA_SAMPLER_OPTIONS = ("address", "covmat", "covmat_params", *_ADDED_BY_COBAYA)
"""What the sampler block may hold besides settings."""
_PATH_KEYS = ("packages_path", "montepython", "conf", "covmat", "bestfit")
_RUN_FILE_KEYS = ("problem", "settings", *_PATH_KEYS)


@dataclass(frozen=True)
class Input:
    name: str
    spec: ProblemSpec
    settings: dict[str, Any] = field(default_factory=dict)
    """The settings that the file itself gives."""


def read_input(
    source: str | Path | None,
    *,
    packages_path: str | Path | None = None,
    montepython: str | Path | None = None,
    conf: str | Path | None = None,
    covmat: str | Path | None = None,
    bestfit: str | Path | None = None,
) -> Input:
    """Read a file of any kind, or the name of a built-in problem. No likelihood is loaded."""
    if source is None:
        source = DEFAULT_INPUT if Path(DEFAULT_INPUT).is_file() else "banana"
    if str(source) in BUILT_IN:
        return Input(str(source), analytic_spec({"name": str(source)}))
    path = locate(source, Path.cwd())
    if path is None:
        raise InputError(f"{source}: there is no such file. {_nearest(Path(source))}".strip())
    if path.is_dir():
        raise InputError(f"{source} is a folder. Give the input file itself.")
    given = Path(source) if Path(source).exists() else path
    flags = zip(_PATH_KEYS, (packages_path, montepython, conf, covmat, bestfit), strict=True)
    paths: dict[str, Any] = {key: Path(value) for key, value in flags if value}
    return _read_file(given, Places(**paths))


def model_input(info: dict[str, Any], packages_path: str | None) -> Input:
    """The input that a running Cobaya holds."""
    places = Places(packages_path=Path(packages_path) if packages_path else None)
    document = Document(info)
    spec = _cobaya_spec(document, Path("the Cobaya input"), places)
    return Input("cobaya", spec, _sampler_settings(document))


def _nearest(source: Path) -> str:
    files = [path.name for pattern in ("*.y*ml", "*.param") for path in source.parent.glob(pattern)]
    return suggest(source.name, files if source.suffix else [*files, *BUILT_IN])


def _read_file(path: Path, places: Places, within_run_file: bool = False) -> Input:
    name, beside = path.stem.removesuffix(".updated").removesuffix(".input"), path.absolute().parent
    with naming(path):
        if _is_param_file(path):
            return Input(
                beside.name if name.lower() == "log" else name, montepython_spec(path, places)
            )
        document = _read_document(path, places)
        if "problem" in document.content:
            if within_run_file:
                raise InputError("a run file cannot be the problem of another.")
            return replace(_read_run_file(document, beside, places), name=name)
        if is_paper_config(document):
            return Input(name, _paper_spec(document, beside, places), paper_settings(document))
        return Input(name, _cobaya_spec(document, path, places), _sampler_settings(document))


def _is_param_file(path: Path) -> bool:
    if path.suffix.lower() in (".param", ".yaml", ".yml"):
        return path.suffix.lower() == ".param"
    return re.search(r"^\s*data\.experiments\s*=", read_text(path), re.MULTILINE) is not None


def _read_document(path: Path, places: Places) -> Document:
    # A `!!python/name` tag imports the user's module.
    with Site(Path.cwd(), (places.working, path.absolute().parent)).entered():
        return read_yaml(path)


def _cobaya_spec(document: Document, path: Path, places: Places) -> ProblemSpec:
    from client_ray.inputs.cobaya.reader import cobaya_spec  # Cobaya takes a second to import.

    return cobaya_spec(document, str(path), path.absolute().parent, places)


def _sampler_settings(document: Document) -> dict[str, Any]:
    """The settings in a Cobaya input whose sampler is client-ray."""
    samplers = document.content.get("sampler")
    options = samplers.get(COBAYA_SAMPLER) if isinstance(samplers, dict) else None
    if not isinstance(options, dict):
        return {}
    return {
        name: value
        for name, value in options.items()
        if value is not None and name not in COBAYA_SAMPLER_OPTIONS
    }


def _paper_spec(document: Document, beside: Path, places: Places) -> ProblemSpec:
    wrapper, path, places = paper_likelihood(document, beside, places)
    with naming(path):
        if wrapper == "montepython":
            return montepython_spec(path, places)
        return _cobaya_spec(_read_document(path, places), path, places)


def _read_run_file(document: Document, beside: Path, places: Places) -> Input:
    content, folders = document.content, (Path.cwd(), beside)
    for key in map(str, content):
        if key not in _RUN_FILE_KEYS:
            raise InputError(
                f"{document.place(key)} is not one of a run file's keys, "
                f"{', '.join(_RUN_FILE_KEYS)}. {suggest(key, _RUN_FILE_KEYS)}"
            )
    settings = content.get("settings") or {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{document.place('settings')} must hold 'name: value' pairs.")
    if isinstance(reuse := settings.get("reuse"), str):
        settings = {**settings, "reuse": str(locate(reuse, *folders) or reuse)}
    paths: dict[str, Any] = {
        key: locate(str(content[key]), *folders) or Path(str(content[key]))
        for key in _PATH_KEYS
        if content.get(key) and not getattr(places, key)
    }
    places = replace(places, **paths)

    problem = content["problem"]
    if isinstance(problem, Mapping) or problem in BUILT_IN:
        options = problem if isinstance(problem, Mapping) else {"name": problem}
        return Input("", analytic_spec(options, *folders), dict(settings))
    if not isinstance(problem, str):
        raise InputError(f"{document.place('problem')} must be a file, gaussian or banana.")
    inner = _read_file(require(problem, "the problem", *folders), places, within_run_file=True)
    return replace(inner, settings={**inner.settings, **settings})
