"""From a Cobaya input to a ProblemSpec, with every check that needs no model."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from cobaya.parameterization import expand_info_param
from cobaya.tools import resolve_packages_path, str_to_list

from client_ray.errors import InputError, suggest
from client_ray.hosts.carrying.gather import Gatherer, variable_notes
from client_ray.hosts.carrying.pickling import pickle_with_modules
from client_ray.hosts.cobaya.codes import theory_codes
from client_ray.hosts.cobaya.files import COMPONENT_BLOCKS, gather_files, live_objects
from client_ray.hosts.cobaya.parameters import check_option, sampled_parameter, starts_outside
from client_ray.hosts.limits import check_dimension
from client_ray.hosts.places import Places
from client_ray.hosts.spec import ProblemSpec, facts
from client_ray.hosts.tables import make_covariance, read_covariance
from client_ray.hosts.text import listed, locate, naming, require
from client_ray.hosts.yaml_file import Document
from client_ray.space.parameters import Space

MODEL_BLOCKS = (*COMPONENT_BLOCKS, "params", "prior", "auto_params")
_WITHOUT_EFFECT = {"python_path", "speed", "stop_at_error", "version"}
_NAMES = str | Collection
_COMPONENT_OPTIONS: dict[str, Any] = {
    "python_path": str | Path | None,
    "type": _NAMES | None,
    "input_params": _NAMES,
    "output_params": _NAMES,
}


def cobaya_spec(document: Document, source: str, beside: Path, places: Places) -> ProblemSpec:
    """`beside` is the input's folder."""
    info = _model_blocks(document)
    notes = variable_notes(document.variables)
    sampled = _check_parameters(document, info, notes)
    gatherer = Gatherer(places.working, beside)
    located, prior_files = gather_files(info, gatherer)
    folders = (places.working, beside)
    packages = _packages_path(document, places.packages_path, folders)
    options: dict[str, Any] = {"packages_path": packages, "paper": places.paper}
    if places.covmat:
        options["covariance"] = _covariance(str(places.covmat), (), info, sampled, folders)
    elif not places.paper:
        try:
            options |= _samplers_covariance(document, sampled, packages, folders)
        except InputError as error:
            # An old run goes on from its own covariance, so Cobaya does not read this one again.
            if not (document.content.get("resume") or ".updated." in Path(source).name):
                raise
            notes.append(f"Not used: {error}")
    likelihood_facts, prior_facts = _facts(info)
    for name in sorted(prior_files):
        prior_facts[f"the content of {name}"] = gatherer.digests.pop(name)
    # Only a script can hold objects that YAML has no name for, such as a lambda.
    live = list(live_objects(located)) if not document.lines else []
    return ProblemSpec(
        kind="cobaya",
        source=source,
        text="" if live else yaml.dump(located, sort_keys=False, allow_unicode=True),
        pickled=pickle_with_modules(located, live) if live else None,
        options=options,
        workspace=gatherer.workspace(),
        likelihood_facts=likelihood_facts,
        prior_facts=prior_facts,
        file_digests=gatherer.digests,
        notes=tuple(notes),
        theory_files=_files_by_key(info, gatherer),
        theory_codes=theory_codes(located, gatherer.imported, packages, gatherer.folder),
    )


def _files_by_key(info: dict[str, Any], whole: Gatherer) -> dict[str, tuple[str, ...]]:
    """The files of each theory and parameter. Only the model can tell which of them are slow."""
    files = {}
    for block in ("theory", "params"):
        for name, given in info.get(block, {}).items():
            gatherer = whole.afresh()
            gather_files({block: {name: given}}, gatherer)
            if gatherer.digests:
                files[f"{block}.{name}"] = tuple(gatherer.digests)
    return files


def _model_blocks(document: Document) -> dict[str, Any]:
    content = document.content
    if content.get("post"):
        raise InputError(
            f"{document.place('post')}: this input reweights an old chain. Give the input of "
            "the whole posterior instead."
        )
    for key in map(str, content):
        # Cobaya ignores an unknown block, and with a misspelt `prior` the prior is lost.
        meant = [block for block in MODEL_BLOCKS if key.lower().rstrip("s") == block.rstrip("s")]
        if meant and key not in MODEL_BLOCKS and content[key] and meant[0] not in content:
            raise InputError(
                f"{document.place(key)} is no block of Cobaya's. {suggest(key, meant)}"
            )
    info = {block: content[block] for block in MODEL_BLOCKS if content.get(block)}
    for block, value in info.items():
        if not isinstance(value, Mapping):
            raise InputError(f"{document.place(block)} must hold 'name: ...' entries.")
        for name in value:
            if not isinstance(name, str):
                raise InputError(f"{document.place(block)}: the name {name!r} must be quoted.")
            options = value[name] if block in COMPONENT_BLOCKS else None
            for key, option in options.items() if isinstance(options, Mapping) else ():
                if not isinstance(option, _COMPONENT_OPTIONS.get(key, object)):
                    raise InputError(f"{document.place(block, name, key)} cannot be {option!r}.")
                _check_switch(document, (block, name, str(key)), option)
    if "likelihood" not in info:
        raise InputError("there is no 'likelihood' block, and no 'problem' as in a run file.")
    return info


def _check_switch(document: Document, keys: tuple[str, ...], option: Any) -> None:
    """To Python the text "false" is true, so it would switch the option on."""
    if isinstance(option, str) and option.strip().lower() == "false":
        raise InputError(f"{document.place(*keys)}: in quotes, {option} counts as true. Drop them.")
    if keys[2:] == ("extra_args",) and isinstance(option, Mapping):
        for key, item in option.items():
            _check_switch(document, (*keys, str(key)), item)


def _check_parameters(document: Document, info: dict[str, Any], notes: list[str]) -> Space | None:
    """The sampled parameters that the input itself defines; a likelihood may bring more."""
    expanded = {}
    for name, given in info.get("params", {}).items():
        if isinstance(given, list) and len(given) not in (2, 4, 5):
            raise InputError(f"{document.place('params', name)}: a list needs 2, 4 or 5 numbers.")
        expanded[name] = expand_info_param(given)
        for key, value in expanded[name].items():
            with naming(document.place("params", name, *[str(key)] * isinstance(given, Mapping))):
                check_option(key, value)
        if expanded[name].get("latex", "") is None:  # Cobaya would fail to make the default label.
            info["params"] = {
                **info["params"],
                name: {k: v for k, v in given.items() if k != "latex"},
            }
    sampled = {name: options for name, options in expanded.items() if "prior" in options}
    if not sampled:
        return None
    check_dimension(len(sampled))
    parameters = []
    for name, options in sampled.items():
        with naming(document.place("params", name)):
            parameters.append(sampled_parameter(name, options))
    if outside := [name for name, options in sampled.items() if starts_outside(options)]:
        notes.append(f"ref is outside the prior, so the start is its median: {listed(outside)}.")
    return Space(parameters=tuple(parameters))


def _packages_path(document: Document, given: Path | None, folders: Sequence[Path]) -> str | None:
    # It need not exist here: the nodes that evaluate may be the only ones with the data.
    path = given or document.content.get("packages_path") or resolve_packages_path()
    if not path:
        return None
    return str(locate(str(path), *folders) or Path(str(path)).expanduser().absolute())


def _samplers_covariance(
    document: Document, sampled: Space | None, packages: str | None, folders: Sequence[Path]
) -> dict[str, Any]:
    """The options of a ProblemSpec that follow from the sampler block's `covmat`."""
    samplers = document.content.get("sampler")
    for sampler, options in samplers.items() if isinstance(samplers, dict) else ():
        given = options.get("covmat") if isinstance(options, dict) else None
        if isinstance(given, str):
            if given.lower() == "auto":
                return {"auto_covariance": True}
            given = given.replace("{packages_path}", packages or "")
        if given is not None:
            with naming(document.place("sampler", str(sampler), "covmat")):
                names = options.get("covmat_params") or ()
                return {"covariance": _covariance(given, names, document.content, sampled, folders)}
    return {}


def _covariance(
    given: Any,
    names: Sequence[str],
    info: Mapping[str, Any],
    sampled: Space | None,
    folders: Sequence[Path],
) -> dict[str, Any]:
    """From a file's name, or from a matrix and its `names`."""
    path = require(given, "the covmat", *folders) if isinstance(given, str) else None
    known = []
    for name, entry in (info.get("params") or {}).items():
        known += [name, *map(str, str_to_list(expand_info_param(entry).get("renames") or []))]
    covariance = read_covariance(path, known) if path else make_covariance(list(names), given)
    if sampled and set(sampled.names) & set(covariance.names):
        with naming(path or "the matrix"):
            covariance.seed(sampled)
    return covariance.model_dump(mode="json")


def _facts(info: dict[str, Any]) -> tuple[dict[str, str], dict[str, str]]:
    likelihood, prior = {}, facts(info["prior"], "prior") if "prior" in info else {}
    for block in COMPONENT_BLOCKS:
        for name, options in info.get(block, {}).items():
            if not isinstance(options, dict):
                options = {} if options is None else {"external": options}
            likelihood[f"{block}.{name}"] = "used"
            for key in sorted(options.keys() - _WITHOUT_EFFECT, key=str):
                likelihood |= facts(options[key], f"{block}.{name}.{key}")
    if "auto_params" in info:
        likelihood |= facts(info["auto_params"], "auto_params")
    for name, given in info.get("params", {}).items():
        options, key = expand_info_param(given), f"params.{name}"
        if "prior" in options:
            likelihood[key] = "sampled"
            prior |= facts(options["prior"], f"{key}.prior")
        elif options.get("value") is not None:
            likelihood |= facts(options["value"], key)
        if options.get("drop"):
            likelihood[f"{key}.drop"] = "True"
        for tag in ("derived", "periodic"):
            if options.get(tag):
                prior |= facts(options[tag], f"{key}.{tag}")
    return likelihood, prior
