"""From a MontePython .param file to a ProblemSpec, with every check that needs no likelihood."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from client_ray.errors import InputError, suggest
from client_ray.hosts.carrying.gather import Gatherer
from client_ray.hosts.montepython import param_file
from client_ray.hosts.montepython.class_code import installed_class, missing_class
from client_ray.hosts.montepython.parameters import make_space
from client_ray.hosts.names import chain_name
from client_ray.hosts.places import Places
from client_ray.hosts.spec import ProblemSpec, facts
from client_ray.hosts.tables import read_best_fit, read_covariance
from client_ray.hosts.text import locate, naming, read_text, require
from client_ray.hosts.theory_code import TheoryCode
from client_ray.space.parameters import Space

CHECKOUT_VARIABLE = "MONTEPYTHON_PATH"
# Where MontePython turns parameters such as M_tot into CLASS's own.
_DEFINITIONS = "montepython/data.py"


def montepython_spec(path: Path, places: Places) -> ProblemSpec:
    text, beside = read_text(path), path.absolute().parent
    logged = param_file.paths_set_by(text, {}) if param_file.comes_from_log(text) else {}
    root = _checkout(places, beside, logged)
    paths, notes = _paths(text, root, places, beside, logged)
    if installed := "cosmo" not in paths:
        paths["cosmo"] = str(installed_class())
    for key in ("data", "clik", "cosmo", "root"):
        if logged.get(key, paths.get(key)) != paths.get(key) and key in paths:
            text = text.replace(f"'{logged[key]}", f"'{paths[key]}")
    parsed = param_file.parse_param(text, paths)
    space = make_space(parsed.rows, parsed.experiments)
    if root is None:
        raise InputError(
            f"a .param file needs MontePython: give --montepython DIR or set {CHECKOUT_VARIABLE}."
        )

    gatherer = Gatherer(places.working, beside)
    for statement in parsed.statements:
        gatherer.add_code(statement)
    if not gatherer.digests and _runs_from(root, parsed.experiments, places.working):
        gatherer = Gatherer(root, beside)
    options: dict[str, Any] = {
        "paths": paths,
        # Only a log.param that has every likelihood's options stands in for their .data files.
        "is_log": "log.param" in path.name
        and param_file.comes_from_log(text)
        and all(parsed.options.values()),
        "class_is_installed": installed,
    }
    options |= {"montepython": str(root), "experiments": parsed.experiments}
    options |= _first_guess(path, places, space, notes)
    likelihood_facts, prior_facts = _facts(parsed, space, paths)
    return ProblemSpec(
        kind="montepython",
        source=str(path),
        text="\n".join(parsed.statements),
        options=options,
        workspace=gatherer.workspace(),
        likelihood_facts=likelihood_facts,
        prior_facts=prior_facts,
        file_digests=gatherer.digests | _likelihood_digests(parsed.experiments, paths),
        theory_files={"cosmo_arguments": (_DEFINITIONS, *gatherer.digests)},
        theory_codes=(TheoryCode.find("classy", "" if installed else paths["cosmo"]),),
        notes=(*parsed.notes, *notes),
    )


def checkout_at(folder: Path) -> Path | None:
    """The root of a MontePython checkout, given that or its `montepython` folder."""
    for root in (folder, folder.parent):
        if (root / "montepython" / "likelihood_class.py").is_file():
            return root
    return None


def own_paths(root: Path) -> dict[str, str]:
    """The entries of `data.path` that MontePython fills in by itself."""
    return {"root": str(root), "MontePython": str(root / "montepython"), "data": str(root / "data")}


def _checkout(places: Places, beside: Path, logged: dict[str, str]) -> Path | None:
    if named := places.montepython or os.environ.get(CHECKOUT_VARIABLE):
        folder = require(named, "MontePython", places.working, beside)
        if root := checkout_at(folder):
            return root
        raise InputError(f"{folder} is not MontePython: it has no montepython/likelihood_class.py.")
    likely = [Path(logged.get("root", beside)), places.working, beside, *beside.parents]
    return next(filter(None, map(checkout_at, likely)), None)


def _paths(
    text: str, root: Path | None, places: Places, beside: Path, logged: dict[str, str]
) -> tuple[dict[str, str], list[str]]:
    """`data.path`: MontePython's own entries, then the .conf file's, then the .param file's."""
    folders = (places.working, beside, *([root] if root else []))
    paths, notes = own_paths(root or Path("montepython_public")), []
    conf = require(places.conf, "the .conf file", *folders) if places.conf else None
    if conf := conf or locate("default.conf", *folders):
        with naming(conf):
            paths = param_file.read_paths(read_text(conf), paths)
        folders = (places.working, conf.parent, *folders)
        notes.append(f"Paths are from {conf}.")
    if not logged:
        paths |= param_file.paths_set_by(text, paths)
    for key, old in logged.items():
        moves_with_checkout = old == own_paths(Path(logged.get("root", ""))).get(key)
        if not moves_with_checkout and (os.path.exists(old) or key not in {*paths, "cosmo"}):
            paths[key] = old
        elif key == "cosmo" and not (places.conf and key in paths):
            raise missing_class(old)
        elif not moves_with_checkout:
            notes.append(f"data.path['{key}'] of the old run, {old}, is not here and is not used.")
    if "cosmo" in paths:
        with naming(conf if conf and "cosmo" not in logged else "data.path"):
            require(paths["cosmo"], "the CLASS in path['cosmo']", *folders)
    return {key: str(locate(value, *folders) or value) for key, value in paths.items()}, notes


def _first_guess(path: Path, places: Places, space: Space, notes: list[str]) -> dict[str, Any]:
    """The .covmat and .bestfit that were named, or else those that share the input's name."""
    beside = path.absolute().parent
    stem = beside.name if path.name.lower() == "log.param" else path.stem
    guess: dict[str, Any] = {}
    for kind, named, read in (
        ("covmat", places.covmat, _covariance),
        ("bestfit", places.bestfit, _centres),
    ):
        if named:
            file: Path | None = require(named, f"the .{kind} file", places.working, beside)
        else:
            file = None if places.paper else locate(f"{stem}.{kind}", beside)
        if file is None:
            continue
        try:
            with naming(file):
                guess |= read(file, space)
            notes.append(f"The first points follow {file}.")
        except InputError as error:
            if named:
                raise
            notes.append(f"Not used: {error}")
    return guess


def _covariance(file: Path, space: Space) -> dict[str, Any]:
    covariance = read_covariance(file, space.names)
    renamed = covariance.model_copy(update={"names": tuple(map(chain_name, covariance.names))})
    renamed.seed(space)
    return {"covariance": renamed.model_dump(mode="json")}


def _centres(file: Path, space: Space) -> dict[str, Any]:
    best = {chain_name(name): value for name, value in read_best_fit(file, space.names).items()}
    known = [parameter for parameter in space.parameters if parameter.name in best]
    if not known:
        raise InputError("the best fit has none of the sampled parameters.")
    for parameter in known:
        if not parameter.lower <= best[parameter.name] <= parameter.upper:
            raise InputError(
                f"{parameter.name} = {best[parameter.name]:g} is outside the prior "
                f"[{parameter.lower:g}, {parameter.upper:g}]."
            )
    return {"centres": {parameter.name: best[parameter.name] for parameter in known}}


def _runs_from(root: Path, experiments: list[str], working: Path) -> bool:
    """Some .data files have paths, such as "data/bbn", that hold only in MontePython's folder."""
    files = [root / "montepython" / "likelihoods" / name / f"{name}.data" for name in experiments]
    text = "\n".join(file.read_text(errors="replace") for file in files if file.is_file())
    relative = re.findall(r"""=\s*["']([\w.]+/[^"']*)["']""", text)
    return any(locate(name, root) and not locate(name, working) for name in relative)


def _likelihood_digests(experiments: list[str], paths: dict[str, str]) -> dict[str, str]:
    folder = Path(paths["MontePython"], "likelihoods")
    own = (_DEFINITIONS, "montepython/likelihood_class.py")
    files = {name: folder.with_name(Path(name).name) for name in own}
    for name in experiments:
        if not (folder / name).is_dir():
            hint = suggest(name, (entry.name for entry in folder.glob("*")))
            raise InputError(f"data.experiments: there is no '{name}' in {folder}. {hint}")
        for file in (folder / name / "__init__.py", folder / name / f"{name}.data"):
            files[str(file.relative_to(folder))] = file
    return {
        name: hashlib.sha256(file.read_bytes()).hexdigest()[:16]
        for name, file in files.items()
        if file.is_file()
    }


def _facts(
    parsed: param_file.ParamFile, space: Space, paths: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    likelihood = {f"experiments.{name}": "used" for name in parsed.experiments}
    for name, value in {"cosmo_arguments": parsed.cosmo_arguments, **parsed.options}.items():
        likelihood |= facts(value, name) if value else {}
    for key, fact in likelihood.items():
        likelihood[key] = fact.replace(paths["cosmo"], "CLASS").replace(
            paths["root"], "MontePython"
        )
    for name, row in parsed.rows.items():
        if not row.derived:
            use = f"sampled, {row.role}" if row.sampled else f"{row.mean * row.scale:.12g}"
            likelihood[f"parameters.{name}"] = use
    prior = {f"parameters.{p.name}": f"[{p.lower:.12g}, {p.upper:.12g}]" for p in space.parameters}
    prior |= {f"parameters.{name}": "derived" for name, row in parsed.rows.items() if row.derived}
    return likelihood, prior
