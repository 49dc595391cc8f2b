"""From a CosmoSIS parameter file to a ProblemSpec, with every check that needs no module."""

import math
import re
import subprocess
from pathlib import Path
from typing import Any

from client_ray.errors import InputError, suggest
from client_ray.hosts.carrying.gather import Gatherer, variable_notes
from client_ray.hosts.cosmosis.ini import Ini, Sections, read_ini
from client_ray.hosts.places import Places
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.tables import make_covariance, read_table, split
from client_ray.hosts.text import comma_advice, locate, naming, require
from client_ray.hosts.theory_code import TheoryCode

_EXTRA_OUTPUT = re.compile(r"[^/]+/[^/#]+(#\d{1,4})?")
_NAMES_AN_OUTPUT = re.compile(r"save|out(put|_|file|dir)")
_PRIOR_LENGTHS = {"uni": 2, "gau": 2, "nor": 2, "exp": 1, "one": 2}
_TABULATED = ("tab", "loa")
_UNUSED = (("runtime", "post_script"), ("pipeline", "shortcut"))


def cosmosis_spec(path: Path, places: Places) -> ProblemSpec:
    working, ini = _read_from_its_folder(path, places)
    sections = ini.resolved()
    if script := sections.get("runtime", {}).get("pre_script"):
        _run_pre_script(script, working)
    pipeline = sections["pipeline"]
    root = working / sections.get("runtime", {}).get("root", "")
    gatherer = Gatherer(working, working)
    options: dict[str, Any] = {"root": str(root)}
    likelihood, prior = _read_parameters(pipeline, gatherer, options)
    likelihood["likelihoods"] = " ".join(sorted(pipeline.get("likelihoods", "all").split()))
    for extra in pipeline.get("extra_output", "").lower().split():
        if not _EXTRA_OUTPUT.fullmatch(extra):
            raise InputError(f"[pipeline] extra_output: '{extra}' must be section/name.")
        prior[f"extra_output.{extra}"] = "derived"

    digests: dict[str, str] = {}
    files = {}
    for position, module in enumerate(pipeline["modules"].split(), start=1):
        if module not in sections:
            hint = suggest(module, sections)
            raise InputError(f"[pipeline] modules: there is no section [{module}]. {hint}")
        likelihood[f"module {position}"] = module
        for key, value in sections[module].items():
            value = value.replace(str(root), "ROOT").replace(str(working), "ROOT")
            likelihood[f"[{module}].{key}"] = " ".join(value.split())
        own = gatherer.afresh()
        with naming(f"[{module}]"):
            for each in (own, gatherer):
                _gather_module(sections[module], root, each)
        found = {f"{name} in [{module}]": digest for name, digest in own.digests.items()}
        digests |= found
        files[f"[{module}]"] = tuple(found)

    notes = [f"[{s}] {key} is not used." for s, key in _UNUSED if sections.get(s, {}).get(key)]
    sampled = [key.removeprefix("params.") for key, use in likelihood.items() if use == "sampled"]
    notes += variable_notes(ini.variables)
    options |= _first_guess(sections, sampled, places, working, notes)
    return ProblemSpec(
        kind="cosmosis",
        source=str(path),
        text=ini.text(),
        options=options,
        workspace=gatherer.workspace(),
        likelihood_facts=likelihood,
        prior_facts=prior,
        file_digests=digests,
        theory_files=files,
        theory_codes=(TheoryCode.find("camb"),) if "camb" in gatherer.imported else (),
        notes=tuple(notes),
    )


def _read_from_its_folder(path: Path, places: Places) -> tuple[Path, Ini]:
    """The standard library's examples are written to be run from the folder above their own."""
    errors = []
    beside = path.resolve().parent
    for working in dict.fromkeys((places.working.resolve(), beside, beside.parent)):
        try:
            ini = read_ini(path, working)
            pipeline = ini.resolved().get("pipeline", {})
            for key in ("modules", "values"):
                if not pipeline.get(key):
                    raise InputError(f"a CosmoSIS parameter file needs '{key}' in [pipeline].")
            require(pipeline["values"], "the values file", working)
            return working, ini
        except InputError as error:
            errors.append(error)
    raise next((error for error in errors if "was not found" not in str(error)), errors[0])


def _run_pre_script(script: str, working: Path) -> None:
    """It may fetch or rewrite the modules' data, so it runs before their files are gathered."""
    if status := subprocess.run(script, shell=True, cwd=working).returncode:
        raise InputError(f"[runtime] pre_script: {script[:80]!r} ended with status {status}.")


def _read_parameters(
    pipeline: dict[str, str], gatherer: Gatherer, options: dict[str, Any]
) -> tuple[dict[str, str], dict[str, str]]:
    """Puts the values and priors files into `options`, and returns their facts."""
    likelihood, prior = {}, {}
    path = require(pipeline["values"], "the values file", gatherer.working)
    options["values"], lines = _parameter_lines(path, gatherer.working)
    for name, line in lines.items():
        with naming(path), naming(name):
            numbers = _numbers(line, range(1, 4), "a value, or 'min start max',")
            if numbers[0] > numbers[-1]:
                raise InputError(f"the bounds are reversed: {line}.")
        is_sampled = numbers[0] < numbers[-1]
        likelihood[f"params.{name}"] = "sampled" if is_sampled else repr(numbers[len(numbers) // 2])
        if is_sampled:
            prior[f"params.{name}"] = f"[{numbers[0]!r}, {numbers[-1]!r}]"

    options["priors"] = []
    for file in pipeline.get("priors", "").split():
        path = require(file, "the priors file", gatherer.working)
        text, lines = _parameter_lines(path, gatherer.working)
        options["priors"].append(text)
        for name, line in lines.items():
            with naming(path), naming(name):
                if f"priors.{name}" in prior:
                    raise InputError("has a prior in an earlier file too.")
                prior[f"priors.{name}"] = _prior_fact(line, gatherer)
    return likelihood, prior


def _parameter_lines(path: Path, working: Path) -> tuple[str, dict[str, str]]:
    ini = read_ini(path, working)
    with naming(path):
        sections = ini.resolved().items()
    lines = {f"{s}--{name}".lower(): line for s, given in sections for name, line in given.items()}
    return ini.text(), lines


def _numbers(line: str, counts: range, wanted: str) -> list[float]:
    try:
        numbers = [float(word) for word in line.split()]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"needs {wanted} in finite numbers, not {line[:80]!r}.{comma_advice(line)}"
        )
    return numbers


def _prior_fact(line: str, gatherer: Gatherer) -> str:
    shape, _, arguments = line.partition(" ")
    kind = shape.lower()[:3]
    if kind in _TABULATED and arguments:
        table, *bounds = arguments.split()
        gatherer.add_data(require(table, "the table", gatherer.working), table)
        return " ".join(["table", gatherer.digests.get(table, ""), *bounds])
    if kind not in _PRIOR_LENGTHS:
        raise InputError(
            f"{line[:80]!r} is none of CosmoSIS's priors: uniform, gaussian, exponential, "
            "oneoverx and tabulated."
        )
    count = _PRIOR_LENGTHS[kind]
    numbers = _numbers(arguments, range(count, count + 1), f"{count} values after '{shape}',")
    if kind in ("gau", "nor", "exp") and numbers[-1] <= 0:
        raise InputError(f"the width of the prior must be positive: {line}.")
    return " ".join([shape.lower(), *map(repr, numbers)])


def _gather_module(options: dict[str, str], root: Path, gatherer: Gatherer) -> None:
    if "file" not in options:
        raise InputError("needs the option 'file'.")
    if "$" in str(root / options["file"]) and not locate(options["file"], root):
        raise InputError(f"{root / options['file']} has a variable that is not set.")
    compiled = not options["file"].endswith((".py", ".jl"))
    file = require(options["file"], "the compiled module" if compiled else "the module", root)
    gatherer.add_data(file, file.name)
    if file.suffix == ".py":
        gatherer.add_module_folder(file.parent)
        gatherer.add_module(file.stem)
    for key, value in options.items():
        if key != "file" and not _NAMES_AN_OUTPUT.search(key):
            for name in dict.fromkeys([value.strip("\"'"), *value.split()]):
                if ("/" in name or "." in name) and (path := gatherer.find(name)):
                    gatherer.add_data(path, name)


def _first_guess(
    sections: Sections, sampled: list[str], places: Places, working: Path, notes: list[str]
) -> dict[str, Any]:
    """The covariance that was named, or else the sampler's. Its columns need no names."""
    samplers = sections.get("runtime", {}).get("sampler", "").split()
    own = [sections.get(sampler, {}).get("covmat") for sampler in samplers]
    name = places.covmat or next(filter(None, own), None)
    if name is None:
        return {}
    try:
        path = require(name, "the covmat", places.working, working)
        table = read_table(path, sampled)
        with naming(path):
            names = [name.lower() for name in table.names if "--" in name]
            covariance = make_covariance(names or sampled, table.rows)
            split(table.rows)
    except InputError as error:
        if places.covmat:
            raise
        notes.append(f"Not used: {error}")
        return {}
    notes.append(f"The first points follow {path}.")
    return {"covariance": covariance.model_dump(mode="json")}
