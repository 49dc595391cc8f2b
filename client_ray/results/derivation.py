"""What a finished run was not asked for: further derived parameters, and bands of outputs."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.hosts.problem import describe
from client_ray.results.outputs import StoredOutputs
from client_ray.space.expressions import ArrayFunction

MOST_ERROR = 2.0
"""In units of `accuracy`: the rms error, in σ, up to which the calls determine a quantity."""
BAND_LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
_MODULES = ("np", "stats", "import_module", "abs", "min", "max")
# Bounds the memory of a band, which is that of its draws times its nodes.
_MOST_NUMBERS, _FEWEST_DRAWS = 20_000_000, 4000

Known = Mapping[str, tuple[Floats, Floats | float]]
"""Values at each row of the chain, and their rms error."""


@dataclass(frozen=True)
class Derivation:
    values: Floats
    """At each row of the run's chain."""
    error: float
    """Their rms error, in σ."""


@dataclass(frozen=True)
class Bands:
    name: str
    axis: str
    nodes: Floats
    unit: str
    quantiles: Floats
    """At 2.5, 16, 50, 84 and 97.5%: (5, m). NaN where the calls do not determine the output."""
    errors: Floats
    """The rms error at each node, in σ: (m,)."""


def derive(
    formula: str, known: Known, stored: StoredOutputs, points: Floats, accuracy: float
) -> Derivation:
    """`formula` may use what is `known`, single outputs, and tables as in `Hubble(0.5)`."""
    try:
        tree = ast.parse(
            "_" if formula in {*known, *stored.entries} else formula.strip(), mode="eval"
        )
    except (SyntaxError, ValueError, RecursionError) as error:
        raise InputError(f"'{formula}' is no formula: {error}") from None
    if any(isinstance(node, ast.BitXor) for node in ast.walk(tree)):
        raise InputError(f"'{formula}': write a power as **.")
    binder = _Binder(known, stored, points, {"_": formula})
    body = binder.visit(tree.body.body if isinstance(tree.body, ast.Lambda) else tree.body)
    names = [f"x{index}" for index in range(len(binder.inputs))]
    columns = [values for values, _ in binder.inputs.values()]
    try:
        function = ArrayFunction(f"lambda {', '.join(names)}: {ast.unparse(body)}", names)
        values, errors = function(columns, len(points)), np.zeros(len(points))
        # Added in full, since the errors of outputs are correlated.
        for index, (column, step) in enumerate(binder.inputs.values()):
            if np.any(step):
                moved = [*columns[:index], column + step, *columns[index + 1 :]]
                errors += np.nan_to_num(np.abs(function(moved, len(points)) - values))
    except Exception as error:
        raise InputError(f"'{formula}' cannot be computed: {describe(error)}") from None
    if not (defined := np.isfinite(values)).any():
        raise InputError(f"'{formula}' has no value anywhere in the posterior.")
    error_in_sigma = float(_in_sigma(values[defined, None], errors[defined, None])[0])
    if error_in_sigma > MOST_ERROR * accuracy:
        raise InputError(_undetermined(formula, error_in_sigma, accuracy))
    return Derivation(values, error_in_sigma)


def bands(
    name: str, z: ArrayLike | None, stored: StoredOutputs, points: Floats, accuracy: float
) -> Bands:
    size = stored.size(name, z)
    found = stored.predict(name, points[: max(_MOST_NUMBERS // size, _FEWEST_DRAWS)], z)
    errors = _in_sigma(found.values, found.errors)
    if errors.min(initial=np.inf, where=errors > 0) > MOST_ERROR * accuracy and errors.any():
        raise InputError(_undetermined(name, errors[errors > 0].min(), accuracy))
    quantiles = np.quantile(found.values, BAND_LEVELS, axis=0)
    quantiles[:, errors > MOST_ERROR * accuracy] = np.nan
    return Bands(name, found.axis, found.nodes, found.unit, quantiles, errors)


def _in_sigma(values: Floats, errors: Floats) -> Floats:
    """(n, m) -> (m,)."""
    return np.sqrt(np.mean(errors**2, axis=0)) / (values.std(axis=0) + 1e-300)


def _undetermined(what: str, error: float, accuracy: float) -> str:
    return (
        f"The calls give {what} only to {error:.2g}σ, where {MOST_ERROR * accuracy:g}σ is allowed. "
        "`client-ray refine` makes more of them."
    )


class _Binder(ast.NodeTransformer):
    """Puts x0, x1, ... in place of what a formula reads, and gathers those as `inputs`."""

    def __init__(
        self, known: Known, stored: StoredOutputs, points: Floats, aliases: Mapping[str, str]
    ) -> None:
        self.inputs: dict[tuple[str, float | None], tuple[Floats, Floats | float]] = {}
        self._known, self._stored, self._points, self._aliases = known, stored, points, aliases

    def visit_Name(self, node: ast.Name) -> ast.AST:
        name = self._aliases.get(node.id, node.id)
        return node if name in _MODULES and name not in self._known else self._bound(name, None)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        match node:
            case ast.Call(ast.Name(name), [ast.Constant(int(z) | float(z))]) if (
                name in self._stored.entries
            ):
                return self._bound(name, z)
        return self.generic_visit(node)

    def _bound(self, name: str, z: float | None) -> ast.AST:
        if z is None and name in self._known:
            self.inputs[name, z] = self._known[name]
        elif name not in self._stored.entries:
            hint = suggest(name, [*self._known, *self._stored.entries])
            raise InputError(f"'{name}' is no parameter that was learned, and no output. {hint}")
        elif self._stored.size(name, z) > 1:
            raise InputError(f"{name} is no single number. A table in z is read as in {name}(0.5).")
        elif (name, z) not in self.inputs:
            found = self._stored.predict(name, self._points, z)
            self.inputs[name, z] = found.values[:, 0], found.errors[:, 0]
        return ast.Name(f"x{list(self.inputs).index((name, z))}")
