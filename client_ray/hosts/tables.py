"""Covariance and best-fit files, as Cobaya, MontePython and GetDist write them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.names import chain_name
from client_ray.hosts.text import comma_advice, naming, read_text
from client_ray.space.parameters import Space
from client_ray.space.record import Record


@dataclass(frozen=True)
class Table:
    """`rows` has shape (n, k). `names` has k entries, or none if the file has no header."""

    names: list[str]
    rows: Floats


class Covariance(Record):
    """A user's covariance, of any parameters in any order."""

    names: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]

    def seed(self, space: Space, aliases: Mapping[str, Sequence[str]] | None = None) -> Space:
        """`space` with the widths and correlations of the parameters that are known here."""
        found = {}
        for index, name in enumerate(space.names):
            spellings = [name, *(aliases or {}).get(name, ())]
            if known := [self.names.index(n) for n in spellings if n in self.names]:
                found[index] = known[0]
        if not found:
            raise InputError(
                f"the covariance has none of the sampled parameters: it has {list(self.names)}."
            )
        widths, block = split(np.array(self.matrix)[np.ix_(*[list(found.values())] * 2)])
        correlation = np.eye(space.dimension)
        correlation[np.ix_(list(found), list(found))] = block
        parameters = list(space.parameters)
        for index, width in zip(found, widths, strict=True):
            parameters[index] = parameters[index].model_copy(update={"width": float(width)})
        rows = tuple(map(tuple, correlation.tolist()))
        return space.model_copy(update={"parameters": tuple(parameters), "correlation": rows})


def split(matrix: Floats) -> tuple[Floats, Floats]:
    """Widths (d,) and correlations (d, d) of a covariance, which must be positive definite."""
    if np.isfinite(matrix).all() and (np.diag(matrix) > 0).all():
        widths = np.sqrt(np.diag(matrix))
        correlation = matrix / np.outer(widths, widths)
        if not np.allclose(correlation, correlation.T, atol=1e-4):
            raise InputError("the covariance is not symmetric.")
        correlation = (correlation + correlation.T) / 2
        if np.linalg.eigvalsh(correlation)[0] > 1e-14:
            return widths, correlation
    raise InputError("the covariance is not positive definite.")


def make_covariance(names: Sequence[str], values: Any) -> Covariance:
    try:
        matrix = np.atleast_2d(np.array(values, float))
    except (TypeError, ValueError):
        raise InputError("the covariance is not a matrix of numbers.") from None
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"the covariance has shape {matrix.shape} but {len(names)} names.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the covariance names '{repeated[0]}' twice.")
    return Covariance(names=tuple(names), matrix=tuple(map(tuple, matrix.tolist())))


def read_covariance(path: Path, known: Collection[str] = ()) -> Covariance:
    table = read_table(path, known)
    with naming(path):
        if not table.names:
            raise InputError("needs a first line with '#' and the name of each column.")
        return make_covariance(table.names, table.rows)


def read_best_fit(path: Path, known: Collection[str] = ()) -> dict[str, float]:
    table = read_table(path, known)
    if not table.names:
        raise InputError(f"{path}: needs a first line with '#' and the name of each column.")
    return dict(zip(table.names, table.rows[0].tolist(), strict=True))


def read_table(path: Path, known: Collection[str] = ()) -> Table:
    """Rows of numbers. The `known` names, in any case, tell their header from other comments."""
    comments: dict[int, list[str]] = {}
    rows: list[list[float]] = []
    text = read_text(path)
    with naming(path):
        for number, line in enumerate(text.split("\n"), start=1):
            values, _, comment = line.partition("#")
            if not values.strip():
                if comment.strip() and not rows:
                    comments[number] = re.findall(r"[^,\s]+", comment.lstrip("#"))
                continue
            rows.append([_number(word, number) for word in values.split()])
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"line {number}: {len(rows[-1])} numbers, but the first row has {len(rows[0])}."
                )
        if not rows:
            raise InputError("holds no numbers.")
        return Table(_header(comments, len(rows[0]), known), np.array(rows))


def _header(comments: dict[int, list[str]], width: int, known: Collection[str]) -> list[str]:
    """Of the comments with a word for each column, the one with most known names."""
    folded = {chain_name(name).lower() for name in known}
    scores = {
        line: len(folded & {chain_name(word).lower() for word in words})
        for line, words in comments.items()
    }
    fitting = [line for line, words in comments.items() if len(words) == width]
    best = max((scores[line] for line in fitting), default=0)
    # A title must not stand in for a header that has lost a name.
    if best < width and any(score > best for score in scores.values()):
        line = max(scores, key=scores.__getitem__)
        raise InputError(
            f"line {line}: the header has {len(comments[line])} names, but a row has {width} "
            "numbers."
        )
    chosen = [line for line in fitting if scores[line] == best]
    # Names that are known in part may be a title's words, with the real header below.
    candidates = chosen if best == width else [line for line in fitting if line >= chosen[0]]
    if other := [line for line in candidates if comments[line] != comments[chosen[0]]]:
        raise InputError(
            f"line {chosen[0]} and line {other[0]} could each name the columns. Remove the one "
            "that does not."
        )
    return comments[chosen[0]] if chosen else []


def _number(word: str, line: int) -> float:
    try:
        return float(word)
    except ValueError:
        cause = f"'{word[:40]}' is not a number.{comma_advice(word[:40])}"
        raise InputError(f"line {line}: {cause}") from None
