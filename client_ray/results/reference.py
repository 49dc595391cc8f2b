"""An existing chain of Cobaya, MontePython, CosmoSIS or GetDist, in physical units."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.cosmosis import chains as cosmosis
from client_ray.hosts.montepython.param_file import parse_param
from client_ray.hosts.names import chain_name
from client_ray.hosts.text import naming, read_text

_USUAL_BURN_IN = 0.3
_FEWEST_ROWS = 20
_NUMBERED = r"(?:[._]\d+)?\.txt"
_MONTEPYTHON_CHAIN = r".*__\d+\.txt"


@dataclass(frozen=True)
class Reference:
    columns: dict[str, Floats]
    weights: Floats
    burn_in: float
    """The share of each file's rows that was dropped."""


def read_reference(root: Path, burn_in: float | None = None) -> Reference:
    """`root` is a chain's prefix, one of its files, or a folder that holds one chain.

    Without `burn_in`, a Metropolis chain loses its first 30%, and other samples nothing.
    """
    prefix, files = _find(root)
    if cosmosis.is_chain(files[0]):
        names, tables, is_markov = cosmosis.read_tables(files)
        burn_in = _USUAL_BURN_IN * is_markov if burn_in is None else burn_in
    else:
        names = _names(prefix, files[0])
        tables = [table for file in files if len(table := _read_rows(file, 2 + len(names)))]
    if burn_in is None:
        counts = np.concatenate([np.ones(1), *(table[:, 0] for table in tables)])
        burn_in = _USUAL_BURN_IN if (counts % 1 == 0).all() and counts.max() > 1 else 0.0
    tables = [table[int(burn_in * len(table)) :] for table in tables]
    if sum((table[:, 0] > 0).sum() for table in tables) < _FEWEST_ROWS:
        raise InputError(f"The chain {root} has too few samples to compare with.")
    rows = np.concatenate(tables)
    rows = rows[rows[:, 0] > 0]
    weights = rows[:, 0]
    if (temperature := _temperature(prefix)) != 1:
        weights = weights * np.exp((1 - temperature) * (rows[:, 1] - rows[:, 1].min()))
    scales = _scales(files[0])
    columns = {n: scales.get(n, 1.0) * values for n, values in zip(names, rows.T[2:], strict=True)}
    return Reference(columns, weights, burn_in)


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
    if (root / "log.param").is_file() and (files := _matching(root, _MONTEPYTHON_CHAIN)):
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


def _temperature(prefix: Path) -> float:
    """That of Cobaya's MCMC. Its file may hold Python objects, so it is searched, not loaded."""
    settings = prefix.with_name(prefix.name + ".updated.yaml")
    text = settings.read_text(errors="replace") if settings.is_file() else ""
    found = re.search(r"^sampler:\n(?: .*\n)*? +temperature: (\d[\d.]*)$", text, re.MULTILINE)
    return float(found[1]) if found else 1.0


def _scales(chain_file: Path) -> dict[str, float]:
    """MontePython writes its parameters in units of their scale factors."""
    log = chain_file.with_name("log.param")
    if not log.is_file() or not re.fullmatch(_MONTEPYTHON_CHAIN, chain_file.name):
        return {}
    lines = read_text(log).splitlines()
    wanted = [line for line in lines if re.match(r"\s*data\.(parameters|experiments)", line)]
    with naming(log):
        rows = parse_param("\n".join(wanted), defaultdict(str)).rows
    return {chain_name(name): row.scale for name, row in rows.items() if row.role != "derived_lkl"}
