"""The parameters of a problem and their prior, as data that a run folder can keep."""

import ast
from collections.abc import Mapping

import numpy as np
from pydantic import ValidationInfo, field_validator

from client_ray.arrays import Floats, Mask
from client_ray.space.formulas import Distribution, Formula, Formulas
from client_ray.space.record import Record
from client_ray.space.workspace import Workspace


class Parameter(Record):
    """A sampled parameter, in physical units. `centre` and `width` are the user's first guess."""

    name: str
    label: str = ""
    lower: float = -np.inf
    upper: float = np.inf
    centre: float
    width: float
    fast: bool = False
    periodic: bool = False
    prior: Distribution | None = None
    """None is uniform between the bounds: flat and improper if one of them is open."""


class Derived(Record):
    """A derived column of the chains. With an `expression` it is computed, otherwise learned.

    As in Cobaya and MontePython, its bounds are a range for plots and do not cut the posterior.
    """

    name: str
    label: str = ""
    lower: float = -np.inf
    upper: float = np.inf
    periodic: bool = False
    """Whether `lower` and `upper` are the same angle."""
    expression: str | None = None
    """Source of a function of sampled, fixed or other derived parameters."""
    arguments: tuple[str, ...] | None = None
    """The parameters that `expression` is called with. None: those that it names."""

    @field_validator("periodic")
    @classmethod
    def _only_between_bounds(cls, periodic: bool, given: ValidationInfo) -> bool:
        return periodic and bool(np.isfinite([given.data["lower"], given.data["upper"]]).all())

    @property
    def formula(self) -> Formula:
        source = str(self.expression).strip()
        function = ast.parse(source, mode="eval").body
        named = [a.arg for a in function.args.args] if isinstance(function, ast.Lambda) else []
        arguments = tuple(named) if self.arguments is None else self.arguments
        return Formula(name=self.name, source=source, arguments=arguments, keywords=tuple(named))


class Space(Record):
    """The sampled parameters, in the input's order, and all else that needs no likelihood."""

    # A slot is left out of copies, pickles and comparisons.
    __slots__ = ("_built",)

    parameters: tuple[Parameter, ...]
    derived: tuple[Derived, ...] = ()
    correlation: tuple[tuple[float, ...], ...] | None = None
    external_priors: tuple[Formula, ...] = ()
    constants: dict[str, float] = {}
    """Fixed parameters, which formulas may use."""
    functions: tuple[Formula, ...] = ()
    """Parameters that follow from the sampled ones, which formulas may use."""
    workspace: Workspace | None = None
    """The user's modules, if a formula imports one."""
    theory_keys: tuple[str, ...] = ()
    """The parts of `ProblemSpec.likelihood_facts` that decide the slow theory code's outputs.

    Each stands for itself and for the dotted names that begin with it. Empty without such a code.
    """

    @property
    def _formulas(self) -> Formulas:
        try:
            return object.__getattribute__(self, "_built")
        except AttributeError:
            formulas = Formulas(
                bounds={p.name: (p.lower, p.upper) for p in self.parameters},
                priors={i: p.prior for i, p in enumerate(self.parameters) if p.prior is not None},
                external_priors=self.external_priors,
                constants=self.constants,
                functions=self.functions,
                computed=self.computed,
                workspace=self.workspace,
            )
            object.__setattr__(self, "_built", formulas)
            return formulas

    @property
    def dimension(self) -> int:
        return len(self.parameters)

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def learned(self) -> list[Derived]:
        """The derived columns that `Problem.evaluate` returns."""
        return [column for column in self.derived if column.expression is None]

    @property
    def learned_names(self) -> list[str]:
        return [column.name for column in self.learned]

    @property
    def computed(self) -> list[Formula]:
        """The derived columns that `computed_derived` returns."""
        return [column.formula for column in self.derived if column.expression is not None]

    @property
    def lower(self) -> Floats:
        return self._formulas.lower

    @property
    def upper(self) -> Floats:
        return self._formulas.upper

    @property
    def centre(self) -> Floats:
        return np.array([parameter.centre for parameter in self.parameters])

    @property
    def widths(self) -> Floats:
        return np.array([parameter.width for parameter in self.parameters])

    @property
    def fast(self) -> Mask:
        return np.array([parameter.fast for parameter in self.parameters])

    @property
    def periodic(self) -> Mask:
        return np.array([parameter.periodic for parameter in self.parameters])

    @property
    def covariance(self) -> Floats:
        """The user's guess at the posterior's covariance, of shape (d, d)."""
        correlation = np.array(self.correlation or np.eye(self.dimension))
        return correlation * np.outer(self.widths, self.widths)

    def log_prior(self, points: Floats) -> Floats:
        """The whole log-prior at `points`: (n, d) -> (n,), and -inf outside its support."""
        return self.prior_terms(points) + self._formulas.uniform_constant

    def prior_terms(self, points: Floats) -> Floats:
        """`log_prior` without the constants of uniform priors: (n, d) -> (n,)."""
        return self._formulas.prior_terms(np.asarray(points, float))

    def computed_derived(self, points: Floats, learned: Mapping[str, Floats]) -> dict[str, Floats]:
        """The columns with an expression, each (n,), at `points` (n, d) and `learned` columns."""
        names = [column.name for column in self.derived if column.expression is not None]
        return self._formulas.columns(names, np.asarray(points, float), learned)
