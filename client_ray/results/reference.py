"""An existing chain of Cobaya, MontePython, CosmoSIS or GetDist, in physical units."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.cosmosis import chains as cosmosis
from client_ray.hosts.montepython import chains as montepython
from client_ray.hosts.names import chain_name
from client_ray.hosts.text import read_text

_USUAL_BURN_IN = 0.3
_FEWEST_ROWS = 20
_NUMBERED = r"(?:[._]\d+)?\.txt"


@dataclass(frozen=True)
class Reference:
    columns: dict[str, Floats]
    weights: Floats
    burn_in: float
    """The share of each file's rows that was dropped."""
    temperature: float | None
    """That from which the weights were cooled to 1. None if the chain does not tell."""
    minus_log_posterior: Floats
    """As the chain has it: divided by its temperature, and up to a constant."""


class _Stated(NamedTuple):
    """What the files beside a chain say of it."""

    temperature: float = 1.0
    has_burn_in: bool | None = None


def read_reference(
    root: Path, burn_in: float | None = None, temperature: float | None = None
) -> Reference:
    """`root` is a chain's prefix, one of its files, or a folder that holds one chain.

    Without `burn_in`, a Metropolis chain loses its first 30%, and other samples nothing. Without
    `temperature`, it is the one that the chain's files state.
    """
    prefix, files = _find(root)
    is_montepython = montepython.is_chain(files[0])
    stated = _stated(prefix)
    has_burn_in = stated.has_burn_in
    if cosmosis.is_chain(files[0]):
        names, tables, has_burn_in = cosmosis.read_tables(files)
    else:
        names = _names(prefix, files[0])
        tables = [table for file in files if len(table := _read_rows(file, 2 + len(names)))]
    if has_burn_in is None:
        counts = np.concatenate([np.ones(1), *(table[:, 0] for table in tables)])
        has_burn_in = bool((counts % 1 == 0).all() and counts.max() > 1)
    burn_in = _USUAL_BURN_IN * has_burn_in if burn_in is None else burn_in
    tables = [table[int(burn_in * len(table)) :] for table in tables]
    if sum((table[:, 0] > 0).sum() for table in tables) < _FEWEST_ROWS:
        raise InputError(f"The chain {root} has too few samples to compare with.")
    rows = np.concatenate(tables)
    rows = rows[rows[:, 0] > 0]
    weights = rows[:, 0]
    if temperature is None and not is_montepython:  # MontePython records its -T nowhere.
        temperature = stated.temperature
    if temperature and temperature != 1:
        weights = weights * np.exp((1 - temperature) * (rows[:, 1] - rows[:, 1].min()))
    scales = montepython.read_scales(files[0]) if is_montepython else {}
    columns = {n: scales.get(n, 1.0) * values for n, values in zip(names, rows.T[2:], strict=True)}
    return Reference(columns, weights, burn_in, temperature, rows[:, 1])


def _find(root: Path) -> tuple[Path, list[Path]]:
    """The prefix that the chain's files share, and those files."""
    if files := _matching(root.parent, re.escape(root.name) + _NUMBERED):
        return root, files
    if root.is_file():
        stem = re.sub(rf"{_NUMBERED}$|\.(paramnames|(updated|input)\.yaml)$", "", root.name)
        if stem != root.name:
            return _find(root.with_name(stem))
        if root.name == "log.param":
            return _find(root.parent)
    if (root / "log.param").is_file() and (files := _matching(root, montepython.CHAIN_FILE)):
        return root / re.sub(_NUMBERED + "$", "", files[0].name), files
    stems = sorted({re.sub(_NUMBERED + "$", "", f.name) for f in _matching(root, r".+\.txt")})
    if len(stems) == 1:
        return _find(root / stems[0])
    if stems:
        raise InputError(f"{root} holds several chains: name one of {', '.join(stems[:8])}.")
    raise InputError(f"There is no chain at {root}: neither {root.name}.txt nor {root.name}.1.txt.")


def _matching(folder: Path, pattern: str) -> list[Path]:
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(path for path in entries if re.fullmatch(pattern, path.name) and path.is_file())


def _names(prefix: Path, first: Path) -> list[str]:
    listed = prefix.with_name(prefix.name + ".paramnames")
    if listed.is_file():
        lines = read_text(listed).splitlines()
        return [chain_name(line.split()[0]) for line in lines if line.strip()]
    with first.open(errors="replace") as file:
        header = file.readline().lstrip("#").split()
    if header[:1] != ["weight"]:
        raise InputError(f"{first} has no header of names, and there is no {listed.name}.")
    return header[2:]


def _read_rows(path: Path, width: int) -> Floats:
    """The last line is left out if a running chain has not finished it."""
    try:
        lines = path.read_text(errors="replace").split("\n")
        lines = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
        if len(lines) > 1 and len(lines[-1].rstrip()) < len(lines[-2].rstrip()):
            lines.pop()
        rows = np.loadtxt(lines, ndmin=2) if lines else np.empty((0, width))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a chain: {error}") from None
    if rows.shape[1] != width:
        raise InputError(f"{path} has {rows.shape[1]} columns, but its names call for {width}.")
    return rows


def _stated(prefix: Path) -> _Stated:
    properties = prefix.with_name(prefix.name + ".properties.ini")
    if properties.is_file():  # GetDist's and CosmoMC's.
        found = dict(re.findall(r"^(\w+) *= *(\S+)", read_text(properties), re.MULTILINE))
        is_burnt = found.get("burn_removed", "").upper().startswith("T")
        temperature = _temperature(found.get("temperature"), properties)
        return _Stated(temperature, False if is_burnt else None)
    # Cobaya's files may name Python objects, so they are searched, not loaded. Of a reweighted
    # chain only the second has these blocks.
    for suffix in (".updated.yaml", ".input.yaml"):
        settings = prefix.with_name(prefix.name + suffix)
        if settings.is_file() and (sampler := _block(text := read_text(settings), "sampler")):
            return _stated_by_cobaya(sampler, _block(text, "post"), settings)
    return _Stated()


def _stated_by_cobaya(sampler: str, post: str, source: Path) -> _Stated:
    skipped = re.search(r"^  skip: [0.]*[1-9]", post, re.MULTILINE)
    is_metropolis = re.match(r"  mcmc:", sampler)
    hot = re.search(r"^ +temperature: (\S+)$", sampler, re.MULTILINE)
    # Reweighting cools a chain, and keeps its burn-in unless it is told to skip that.
    temperature = _temperature(hot[1] if hot and not post else None, source)
    return _Stated(temperature, not skipped if is_metropolis else None)


def _block(text: str, key: str) -> str:
    found = re.search(rf"^{key}:\n((?: .*\n|\n)*)", text + "\n", re.MULTILINE)
    return found[1] if found else ""


def _temperature(text: str | None, source: Path) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (temperature := 1.0 if text in (None, "null") else float(str(text))) < np.inf:
            return temperature
    raise InputError(f"{source}: the temperature must be a positive number, not {text!r}.")
