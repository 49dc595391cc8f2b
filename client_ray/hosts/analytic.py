"""The paper's two test likelihoods, in any dimension, with exact posterior draws."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.hosts.limits import MAX_DIMENSION, check_dimension
from client_ray.hosts.names import chain_name, plain_label
from client_ray.hosts.planck import MONTEPYTHON_NAMES, PLANCK
from client_ray.hosts.problem import Evaluation, Problem, attempt, outcome
from client_ray.hosts.spec import ProblemSpec, facts
from client_ray.hosts.tables import make_covariance, read_table, split
from client_ray.hosts.text import naming, require
from client_ray.space.parameters import Parameter, Space
from client_ray.space.record import Record

BUILT_IN = ("gaussian", "banana")
BananaForm = Literal["squared", "linear"]
_SMALL_DIMENSION = 6
_ARM_LENGTH = 5.0
_BOUND_WIDTHS = 30


class ExactProblem(Problem):
    """A likelihood that is cheap, and whose posterior can be drawn from without a chain."""

    @abstractmethod
    def log_likelihood(self, points: Floats) -> Floats:
        """(n, d) -> (n,)."""

    @abstractmethod
    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws from the posterior, of shape (count, d)."""

    def evaluate(self, point: Floats) -> Evaluation:
        return attempt(lambda: outcome(float(self.log_likelihood(np.asarray(point)[None])[0])))


class Gaussian(ExactProblem):
    """A normalised Gaussian about the parameters' centres. Its Space hides the correlations."""

    def __init__(self, parameters: list[Parameter], correlation: Floats) -> None:
        self.space = Space(parameters=tuple(parameters))
        self.mean = self.space.centre
        self.covariance = correlation * np.outer(self.space.widths, self.space.widths)
        unit_factor = np.linalg.cholesky(correlation)
        self._factor = self.space.widths[:, None] * unit_factor
        self._whitening = np.linalg.inv(unit_factor) / self.space.widths
        self._peak = -np.log(math.sqrt(2 * math.pi) * np.diag(self._factor)).sum()

    def log_likelihood(self, points: Floats) -> Floats:
        return self._peak - 0.5 * (((points - self.mean) @ self._whitening.T) ** 2).sum(axis=1)

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats:
        def accepted() -> Floats:
            draws = self.mean + rng.standard_normal((count, len(self.mean))) @ self._factor.T
            return draws[((draws >= self.space.lower) & (draws <= self.space.upper)).all(axis=1)]

        return _collect(accepted, count)


class Banana(ExactProblem):
    """A Gaussian, and two more parameters x and y of which only the product is constrained.

    The `squared` form, exp(−(xy)²/2), is in the paper's code; `linear`, exp(−xy), in its text.
    """

    def __init__(self, gaussian: Gaussian, form: BananaForm = "squared") -> None:
        self._gaussian, self._form = gaussian, form
        first = gaussian.space.dimension + 1
        arms = [
            Parameter(
                name=f"x{i}", label=f"x_{{{i}}}", lower=0, upper=_ARM_LENGTH, centre=2.5, width=1
            )
            for i in (first, first + 1)
        ]
        self.space = Space(parameters=(*gaussian.space.parameters, *arms))

    def log_likelihood(self, points: Floats) -> Floats:
        return self._gaussian.log_likelihood(points[:, :-2]) + self._bend(points[:, -2:])

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats:
        def accepted() -> Floats:
            pairs = rng.uniform(0, _ARM_LENGTH, (count, 2))
            return pairs[rng.random(count) < np.exp(self._bend(pairs))]

        return np.hstack([self._gaussian.exact_draws(count, rng), _collect(accepted, count)])

    def _bend(self, pairs: Floats) -> Floats:
        product = pairs.prod(axis=1)
        return -0.5 * product**2 if self._form == "squared" else -product


def _collect(accepted: Callable[[], Floats], count: int) -> Floats:
    draws = accepted()
    while len(draws) < count:
        draws = np.vstack([draws, accepted()])
    return draws[:count]


class _Options(Record):
    name: Literal["gaussian", "banana"]
    dimension: int | None = Field(default=None, ge=1, le=MAX_DIMENSION, strict=True)
    covariance: str | None = None
    form: BananaForm = "squared"
    seed: int = Field(default=0, ge=0)


def analytic_spec(options: Mapping[str, Any], *folders: Path) -> ProblemSpec:
    """A built-in problem, from its `name` and the other options of a run file."""
    for key in options:
        if key not in _Options.model_fields:
            hint = suggest(str(key), _Options.model_fields)
            raise InputError(f"problem: unknown option '{key}'. {hint}")
    try:
        chosen = _Options(**options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"problem.{fault['loc'][0]}: {fault['msg'].lower()}.") from None
    arms = 2 if chosen.name == "banana" else 0
    if chosen.dimension is not None and chosen.dimension < arms:
        raise InputError("problem.dimension: a banana needs at least 2.")
    size = (chosen.dimension or _SMALL_DIMENSION) - arms
    stored: dict[str, Any] = {"name": chosen.name, "form": chosen.form, "seed": chosen.seed}
    if chosen.covariance is not None:
        path = require(chosen.covariance, "the covariance", *folders or [Path.cwd()])
        stored |= _leading_block(path, size if chosen.dimension else None)
        size = len(stored["names"])
    stored["size"] = size
    check_dimension(size + arms)
    return ProblemSpec(
        kind="analytic",
        source=chosen.name,
        options=stored,
        likelihood_facts=facts(stored, "problem"),
    )


def _leading_block(path: Path, size: int | None) -> dict[str, Any]:
    table = read_table(path, [*MONTEPYTHON_NAMES, *(known.name for known in PLANCK)])
    with naming(path):
        names = table.names or [f"x{i + 1}" for i in range(table.rows.shape[1])]
        make_covariance(names, table.rows)
        if size is not None and not 0 < size <= len(names):
            raise InputError(f"has {len(names)} parameters, but the dimension needs {size}.")
        split(table.rows[:size, :size])
    return {"names": names[:size], "covariance": table.rows[:size, :size].tolist()}


def build(spec: ProblemSpec, scratch: Path) -> ExactProblem:
    options, size = spec.options, spec.options["size"]
    if "covariance" in options:
        widths, correlation = split(np.array(options["covariance"]))
        parameters = list(map(_parameter, options["names"], widths))
    else:
        more = [_parameter(f"x{i + 1}", 10.0 ** (i % 5 - 3)) for i in range(len(PLANCK), size)]
        parameters = [_parameter(known.name, known.width) for known in PLANCK[:size]] + more
        correlation = _random_correlation(size, np.random.default_rng(options["seed"]))
    gaussian = Gaussian(parameters, correlation)
    return Banana(gaussian, options["form"]) if options["name"] == "banana" else gaussian


def _parameter(name: str, width: float) -> Parameter:
    """With Planck's value and bounds if it has this parameter, and else about zero."""
    name = chain_name(MONTEPYTHON_NAMES.get(name, name))
    reach = _BOUND_WIDTHS * width
    unknown = Parameter(name=name, lower=-reach, upper=reach, centre=0, width=width)
    found = next((known for known in PLANCK if known.name == name), unknown)
    label = found.label or plain_label(name)
    return found.model_copy(update={"width": float(width), "label": label})


def _random_correlation(size: int, rng: np.random.Generator) -> Floats:
    """A few strong degeneracies over independent scatter, as CMB posteriors have."""
    loadings = rng.standard_normal((size, 1 + size // 4))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    loadings *= rng.uniform(0.5, 0.97, (size, 1))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return correlation
