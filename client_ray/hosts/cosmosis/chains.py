"""A chain in CosmoSIS's text format."""

import re
from pathlib import Path

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.names import chain_name

_NESTED = ("multinest", "polychord")
"""They append each state of the run to the file, and only the last `nsample` rows count."""
_NO_POSTERIOR = ("apriori", "fisher", "grid", "list", "maxlike", "minuit", "snake", "star", "test")


def is_chain(path: Path) -> bool:
    with path.open(errors="replace") as file:
        return re.match(r"#\s*\S+--\S+\s", file.readline()) is not None


def read_tables(files: list[Path]) -> tuple[list[str], list[Floats], bool]:
    """The parameters' names, a table for each file, and whether these are Markov chains.

    As in GetDist, a row is a weight, -log posterior, and then the parameters.
    """
    chains = list(map(_read, files))
    names = [name for name in chains[0] if "--" in name]
    tables = []
    for file, columns in zip(files, chains, strict=True):
        if columns.keys() != chains[0].keys():
            raise InputError(f"{file} has other columns than {files[0]}.")
        ones = np.ones(len(columns[names[0]]))
        weights = columns.get("weight", ones) * columns.get("old_weight", ones)
        # The importance sampler gives its own factor beside the old chain's weight.
        logs = columns.get("log_weight", 0 * ones) + columns.get("old_log_weight", 0)
        weights = np.nan_to_num(weights * np.exp(logs - np.nanmax(logs, initial=-np.inf)))
        posterior = columns.get("post", ones)
        tables.append(np.column_stack([weights, -posterior, *(columns[name] for name in names)]))
    return names, tables, not {"weight", "log_weight"} & chains[0].keys()


def _read(path: Path) -> dict[str, Floats]:
    *lines, _ = path.read_text(errors="replace").split("\n")  # The last is empty or unfinished.
    names = [chain_name(name) for name in "".join(lines[:1]).lstrip("#").lower().split()]
    about = dict(re.findall(r"^#(\w+)=(\S*)", "\n".join(lines), re.MULTILINE))
    if (sampler := about.get("sampler")) in _NO_POSTERIOR:
        raise InputError(f"{path} is from the {sampler} sampler, so it is no posterior sample.")
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    if sampler in _NESTED:
        if not about.get("nsample", "").isdigit():
            raise InputError(f"{path} is from a run of {sampler} that has not finished.")
        lines = lines[-int(about["nsample"]) :]
    try:
        rows = np.loadtxt(lines, ndmin=2) if lines else np.empty((0, len(names)))
        return dict(zip(names, rows.T, strict=True))
    except ValueError as error:
        raise InputError(f"{path} cannot be read as a chain: {error}") from None
