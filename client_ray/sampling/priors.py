"""A prior other than the run's, and the slope of any prior."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.errors import InputError, suggest
from client_ray.hosts.text import naming
from client_ray.network.emulator import Emulator
from client_ray.sampling.moves import LogDensity
from client_ray.space.parameters import Derived, Formula, Space

# Of central differences, in σ.
_STEP = 1e-4


@dataclass(frozen=True)
class Prior:
    """The prior of `emulator.space`, times functions that need the surrogate's derived columns."""

    emulator: Emulator
    on_derived: tuple[Formula, ...] = ()

    def __call__(self, points: Floats) -> Floats:
        """(n, d) -> (n,)."""
        values = self.emulator.space.log_prior(points)
        if self.on_derived and (allowed := values > -np.inf).any():
            derived = self.emulator.derived(points[allowed])
            terms = self._terms.computed_derived(points[allowed], derived)
            values[allowed] += sum(terms.values())
        return np.where(np.isnan(values), -np.inf, values)

    @cached_property
    def _terms(self) -> Space:
        """A Space whose computed columns are the terms `on_derived`."""
        columns = tuple(
            Derived(name=f"prior {term.name}", expression=term.source) for term in self.on_derived
        )
        return self.emulator.space.model_copy(update={"derived": columns})

    @cached_property
    def columns(self) -> Integers:
        """The parameters in which the prior is not uniform."""
        space = self.emulator.space
        shaped = [bool(self.on_derived or parameter.prior) for parameter in space.parameters]
        return np.union1d(np.flatnonzero(shaped), external_columns(space))

    def gradient(self, points: Floats, scale: Floats) -> Floats:
        return differences(self, points, self.columns, scale)


def needed_names(space: Space, formulas: Iterable[Formula]) -> set[str]:
    """Every parameter that `formulas` use, directly or through a function of others."""
    definitions = {formula.name: formula for formula in space.functions}
    names = {name for formula in formulas for name in formula.arguments}
    deeper = [definitions[name] for name in names if name in definitions]
    return names | needed_names(space, deeper) if deeper else names


def external_columns(space: Space) -> Integers:
    """The sampled parameters that the external priors depend on."""
    names = needed_names(space, space.external_priors)
    return np.flatnonzero([name in names for name in space.names])


def differences(function: LogDensity, points: Floats, columns: Integers, scale: Floats) -> Floats:
    """The gradient in `columns`, (n, d), from whichever side of a point has a finite value."""
    slopes = np.zeros_like(points)
    if not len(columns):
        return slopes
    steps = _STEP * scale[columns]
    shifts = np.eye(points.shape[1])[columns] * steps[:, None]
    stencil = np.concatenate([np.zeros_like(shifts[:1]), shifts, -shifts])[:, None] + points
    values = function(stencil.reshape(-1, points.shape[1])).reshape(-1, len(points))
    with np.errstate(invalid="ignore"):
        ahead, behind = np.split(values[1:] - values[0], 2)
        sides = np.stack([ahead, -behind])
    usable = np.isfinite(sides)
    rises = np.where(usable, sides, 0).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    slopes[:, columns] = rises.T / steps
    return slopes


def change_prior(emulator: Emulator, changes: Mapping[str, Any]) -> Prior:
    """The run's prior with `changes`, whose values are written as in a Cobaya file.

    A mapping replaces the prior of the parameter that it is given for. The source of a function
    is an external prior, and replaces one of the same name. None removes an external prior.
    """
    space = emulator.space
    parameters = {parameter.name: parameter for parameter in space.parameters}
    external = {formula.name: formula for formula in space.external_priors}
    inputs = {*space.names, *space.constants, *(formula.name for formula in space.functions)}
    for name, given in changes.items():
        with naming(f"--prior {name}"):
            if isinstance(given, str):
                known = inputs | {column.name for column in space.derived}
                external[name] = _formula(name, given, known)
            elif given is None:
                if external.pop(name, None) is None:
                    raise InputError(f"there is no such external prior. {suggest(name, external)}")
            elif name in parameters:
                old, new = parameters[name], _shape(name, given)
                # A part of a circle has two ends.
                whole = bool(np.isclose(new["upper"] - new["lower"], old.upper - old.lower))
                parameters[name] = old.model_copy(update=new | {"periodic": old.periodic and whole})
            else:
                raise InputError(
                    f"this is no sampled parameter. {suggest(name, parameters)} "
                    "A prior on a derived one is given as a lambda."
                )
    direct = tuple(term for term in external.values() if inputs.issuperset(term.arguments))
    space = space.model_copy(
        update={"parameters": tuple(parameters.values()), "external_priors": direct}
    )
    box = np.clip(emulator.box, space.lower, space.upper)
    for name, (lower, upper) in zip(space.names, box.T, strict=True):
        if not lower < upper:
            raise InputError(f"The prior of {name} lies outside the region that the run covered.")
    changed = emulator.under(space, box)
    return Prior(changed, tuple(term for term in external.values() if term not in direct))


def _shape(name: str, given: Any) -> dict[str, Any]:
    # Cobaya is slow to load, and only this needs it.
    from client_ray.hosts.cobaya.parameters import sampled_parameter

    parameter = sampled_parameter(name, {"prior": given})
    return {field: getattr(parameter, field) for field in ("prior", "lower", "upper")}


def _formula(name: str, source: str, known: set[str]) -> Formula:
    try:
        function = ast.parse(source.strip(), mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{source!r} is not valid Python: {error.args[0]}.") from None
    if not isinstance(function, ast.Lambda):
        raise InputError(
            f"{source!r} is neither a distribution such as {{min: 0, max: 1}} nor a lambda."
        )
    formula = Derived(name=name, expression=source).formula
    for argument in formula.arguments:
        if argument not in known:
            raise InputError(f"there is no parameter '{argument}'. {suggest(argument, known)}")
    return formula
