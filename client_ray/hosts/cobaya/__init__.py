"""Cobaya inputs, with the meaning that Cobaya gives them."""

from pathlib import Path
from typing import Any

from client_ray.errors import InputError
from client_ray.hosts.places import Places
from client_ray.hosts.problem import Problem
from client_ray.hosts.spec import Input, ProblemSpec
from client_ray.hosts.timing import in_own_process
from client_ray.hosts.yaml_file import Document, read_yaml
from client_ray.space.workspace import Site

SAMPLER = "client_ray"
_ADDED_BY_COBAYA = ("sampler_type", "supports_periodic_params", "version")
SAMPLER_OPTIONS = ("address", "covmat", "covmat_params", *_ADDED_BY_COBAYA)
"""What the sampler block may hold besides settings."""


def recognises(path: Path) -> bool:
    return True


def read(path: Path, places: Places) -> Input:
    return input_from(read_document(path, places), path, places)


def measure(spec: ProblemSpec, earlier: ProblemSpec | None) -> ProblemSpec:
    """The option `split` is None until it is timed. Without it, declared speeds decide."""
    if spec.options.get("split", {}) is not None:
        return spec
    options = {name: value for name, value in spec.options.items() if name != "split"}
    if earlier and earlier.options.get("split"):
        options["split"] = earlier.options["split"]
    elif not (earlier and _theories(earlier) == _theories(spec)):
        try:
            options["split"] = in_own_process("the model", _timed, spec)
        except InputError as error:  # Perhaps only the nodes that evaluate have the data.
            note = f"The theories could not be timed here, so their `speed` decides: {error}"
            return spec.model_copy(update={"options": options, "notes": (*spec.notes, note)})
    return spec.model_copy(update={"options": options})


def _theories(spec: ProblemSpec) -> set[str]:
    facts = spec.likelihood_facts.items()
    return {name for name, fact in facts if name.startswith("theory.") and fact == "used"}


def _timed(spec: ProblemSpec, scratch: Path) -> dict[str, Any]:
    from client_ray.hosts.cobaya import problem

    for code in spec.theory_codes:
        code.import_first()
    return problem.timed_split(spec, scratch)


def build(spec: ProblemSpec, scratch: Path) -> Problem:
    from client_ray.hosts.cobaya import codes, problem

    built = problem.build(spec, scratch)
    for code in spec.theory_codes:
        codes.refuse_fallback(code)
    return built


def read_document(path: Path, places: Places) -> Document:
    # A `!!python/name` tag imports the user's module.
    with Site(Path.cwd(), (places.working, path.absolute().parent)).entered():
        return read_yaml(path)


def input_from(document: Document, path: Path, places: Places) -> Input:
    from client_ray.hosts.cobaya.reader import cobaya_spec  # Cobaya takes a second to import.

    spec = cobaya_spec(document, str(path), path.absolute().parent, places)
    options = spec.options | {"stop_at_error": bool(document.content.get("stop_at_error"))}
    if len(_theories(spec)) > 1:
        options["split"] = None
    spec = spec.model_copy(update={"options": options})
    name = path.stem.removesuffix(".updated").removesuffix(".input")
    return Input(name, spec, _sampler_settings(document))


def _sampler_settings(document: Document) -> dict[str, Any]:
    """The settings in a Cobaya input whose sampler is client-ray."""
    samplers = document.content.get("sampler")
    options = samplers.get(SAMPLER) if isinstance(samplers, dict) else None
    if not isinstance(options, dict):
        return {}
    return {
        name: value
        for name, value in options.items()
        if value is not None and name not in SAMPLER_OPTIONS
    }
