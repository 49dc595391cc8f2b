"""The prior and the computed columns of a Space, made ready for arrays of points."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.space.expressions import ArrayFunction
from client_ray.space.record import Record
from client_ray.space.workspace import Workspace


class Distribution(Record):
    """A continuous distribution of `scipy.stats`, by its name and keyword arguments."""

    name: str
    arguments: dict[str, float] = {}

    def frozen(self) -> Any:
        from scipy import stats

        return getattr(stats, self.name)(**self.arguments)


class Formula(Record):
    """A function as Python source, and the parameters that it is called with."""

    name: str
    source: str
    arguments: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    """What the function calls its `arguments`, if not by the parameters' own names."""

    @property
    def is_local(self) -> bool:
        """Whether it may need the user's modules or files."""
        return "'" in self.source or '"' in self.source


class Formulas:
    """Built once for each Space in a process, so that a call costs only its arithmetic."""

    def __init__(
        self,
        bounds: Mapping[str, tuple[float, float]],
        priors: Mapping[int, Distribution],
        external_priors: Sequence[Formula],
        constants: Mapping[str, float],
        functions: Sequence[Formula],
        computed: Sequence[Formula],
        workspace: Workspace | None,
    ) -> None:
        """`bounds` has each sampled parameter; `priors` has, by column, those not uniform."""
        self.lower = np.array([lower for lower, _ in bounds.values()])
        self.upper = np.array([upper for _, upper in bounds.values()])
        self._names, self._constants = list(bounds), constants
        self._external = external_priors
        self._definitions = {formula.name: formula for formula in (*functions, *computed)}
        self._intermediates = set(functions) - set(computed)
        self._workspace = workspace
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._compiled: dict[Formula, ArrayFunction] = {}

        ranges = np.delete(self.upper - self.lower, list(priors))
        self.uniform_constant = float(-np.log(ranges[np.isfinite(ranges)]).sum())
        normal = {i: prior.arguments for i, prior in priors.items() if prior.name == "norm"}
        self._normal = list(normal)
        self._means = np.array([arguments.get("loc", 0.0) for arguments in normal.values()])
        self._sigmas = np.array([arguments.get("scale", 1.0) for arguments in normal.values()])
        self._normal_constant = -np.log(math.sqrt(2 * math.pi) * self._sigmas).sum()
        self._others = {i: prior.frozen() for i, prior in priors.items() if i not in normal}

    def prior_terms(self, points: Floats) -> Floats:
        inside = ((points >= self.lower) & (points <= self.upper)).all(axis=1)
        terms = np.where(inside, self._normal_constant, -np.inf)
        if self._normal:
            terms -= 0.5 * (((points[:, self._normal] - self._means) / self._sigmas) ** 2).sum(1)
        for column, distribution in self._others.items():
            terms[inside] += distribution.logpdf(points[inside, column])
        if self._external:
            # As in Cobaya, an external prior never sees a point that the 1-D priors exclude.
            allowed = terms > -np.inf
            known = dict(zip(self._names, points[allowed].T, strict=True))
            for formula in self._external:
                terms[allowed] += self._apply(formula, known, int(allowed.sum()))
        return np.where(np.isnan(terms), -np.inf, terms)

    def columns(
        self, names: list[str], points: Floats, learned: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        known = {**learned, **dict(zip(self._names, points.T, strict=True))}
        return {name: self._column(name, known, len(points)) for name in names}

    def _column(self, name: str, known: dict[str, Floats], count: int) -> Floats:
        if name not in known:
            if name in self._constants:
                known[name] = np.full(count, self._constants[name])
            else:
                known[name] = self._apply(self._definitions[name], known, count)
        return known[name]

    def _apply(self, formula: Formula, known: dict[str, Floats], count: int) -> Floats:
        columns = [self._column(name, known, count) for name in formula.arguments]
        try:
            if formula not in self._compiled:
                self._compiled[formula] = self._compile(formula)
            return self._compiled[formula](columns, count)
        except Exception as error:
            raise InputError(
                f"The function given for '{formula.name}' failed: {type(error).__name__}: {error}"
            ) from error

    def _compile(self, formula: Formula) -> ArrayFunction:
        site = None
        if self._workspace and formula.is_local:
            self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="client-ray-")
            site = self._workspace.unpack(Path(self._scratch.name))
        numeric = formula not in self._intermediates
        return ArrayFunction(formula.source, formula.keywords or formula.arguments, site, numeric)
