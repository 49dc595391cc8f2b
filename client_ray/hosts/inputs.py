"""Tell what kind of input a user gave, and read it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from client_ray.errors import InputError, suggest
from client_ray.hosts import cobaya
from client_ray.hosts.analytic import BUILT_IN, analytic_spec
from client_ray.hosts.formats import FORMATS, format_of
from client_ray.hosts.paper_config import is_paper_config, paper_likelihood, paper_settings
from client_ray.hosts.places import Places
from client_ray.hosts.spec import Input
from client_ray.hosts.text import locate, naming, require
from client_ray.hosts.yaml_file import Document

DEFAULT_INPUT = "client-ray.yaml"
PATH_KEYS = ("packages_path", "montepython", "conf", "covmat", "bestfit")
_RUN_FILE_KEYS = ("problem", "settings", *PATH_KEYS)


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
    flags = zip(PATH_KEYS, (packages_path, montepython, conf, covmat, bestfit), strict=True)
    paths: dict[str, Any] = {key: Path(value) for key, value in flags if value}
    return _read_file(given, Places(**paths))


def model_input(info: dict[str, Any], packages_path: str | None) -> Input:
    """The input that a running Cobaya holds."""
    places = Places(packages_path=Path(packages_path) if packages_path else None)
    return replace(
        cobaya.input_from(Document(info), Path("the Cobaya input"), places), name="cobaya"
    )


def _nearest(source: Path) -> str:
    files = [path.name for pattern in ("*.y*ml", "*.param") for path in source.parent.glob(pattern)]
    return suggest(source.name, files if source.suffix else [*files, *BUILT_IN])


def _read_file(path: Path, places: Places, within_run_file: bool = False) -> Input:
    beside = path.absolute().parent
    with naming(path):
        if (known := format_of(path)) is not cobaya:
            return known.read(path, places)
        # Two kinds of YAML file name another input and add settings to it.
        document = cobaya.read_document(path, places)
        if "problem" in document.content:
            if within_run_file:
                raise InputError("a run file cannot be the problem of another.")
            return replace(_read_run_file(document, beside, places), name=path.stem)
        if is_paper_config(document):
            wrapper, inner, places = paper_likelihood(document, beside, places)
            with naming(inner):
                spec = FORMATS[wrapper].read(inner, places).spec
            return Input(path.stem, spec, paper_settings(document))
        return cobaya.input_from(document, path, places)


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
        for key in PATH_KEYS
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
