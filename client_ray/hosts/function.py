"""A plain Python function and its bounds, as a Problem."""

import contextlib
import inspect
import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.carrying.pickling import pickle_with_modules
from client_ray.hosts.fingerprint import fingerprint
from client_ray.hosts.limits import check_dimension
from client_ray.hosts.names import chain_name, plain_label
from client_ray.hosts.problem import Evaluation, Problem, attempt, outcome
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.text import naming
from client_ray.space.parameters import Parameter, Space

Bounds: TypeAlias = Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | Floats
Calling: TypeAlias = Literal["array", "keywords", "positions"]


class FunctionProblem(Problem):
    def __init__(self, function: Callable[..., Any], space: Space, calling: Calling) -> None:
        self.space, self._function, self._calling = space, function, calling

    def evaluate(self, point: Floats) -> Evaluation:
        return attempt(lambda: outcome(self._call(np.array(point, float))))

    def _call(self, point: Floats) -> float:
        if self._calling == "keywords":
            value = self._function(**dict(zip(self.space.names, point, strict=True)))
        else:
            value = self._function(point) if self._calling == "array" else self._function(*point)
        if value is None or np.size(value) != 1:
            raise TypeError(f"the function must return one number, not {value!r:.80}")
        return float(np.asarray(value).item())


def function_spec(function: Callable[..., Any], bounds: Bounds) -> ProblemSpec:
    """`function` returns the log-likelihood, from one argument a parameter or from one array.

    `bounds` gives (lower, upper) of each uniform prior, by name or in order.
    """
    if not callable(function):
        raise InputError(f"The log-likelihood must be a function, not {function!r:.80}.")
    source = getattr(function, "__name__", type(function).__name__)
    with naming(source):
        if not isinstance(bounds, Mapping | Sequence | np.ndarray) or isinstance(bounds, str):
            raise InputError("bounds must be {name: (lower, upper)} or a list of such pairs.")
        check_dimension(len(bounds))
        names, calling = _convention(function, bounds)
        pairs = bounds.values() if isinstance(bounds, Mapping) else bounds
        space = Space(parameters=tuple(map(_parameter, names, pairs)))
        pickled = pickle_with_modules(function, [function])
    return ProblemSpec(
        kind="function",
        source=source,
        options={"space": space.model_dump(mode="json"), "calling": calling},
        likelihood_facts={"function": fingerprint(function), "parameters": ", ".join(names)},
        prior_facts={f"bounds.{p.name}": f"[{p.lower}, {p.upper}]" for p in space.parameters},
        pickled=pickled,
    )


def build(spec: ProblemSpec, scratch: Path) -> FunctionProblem:
    if spec.pickled is None:
        raise InputError(
            "a run folder does not keep a Python function. To go on, call client_ray.run with "
            "the function again."
        )
    space = Space.model_validate(spec.options["space"])
    return FunctionProblem(pickle.loads(spec.pickled), space, spec.options["calling"])


def _convention(function: Callable[..., Any], bounds: Bounds) -> tuple[list[str], Calling]:
    named = isinstance(bounds, Mapping)
    names = [str(key) for key in bounds] if named else [f"x{i + 1}" for i in range(len(bounds))]
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Compiled code need not have one.
        return names, "array"

    def accepts(*positions: Any, **keywords: Any) -> bool:
        with contextlib.suppress(TypeError):
            return signature.bind(*positions, **keywords) is not None
        return False

    if named and accepts(**dict.fromkeys(names)):
        return names, "keywords"
    own = list(signature.parameters)
    # Names that half match are a slip, and a call by position would swap parameters silently.
    if accepts(0) and not (named and set(own) & set(names)):
        return names, "array"
    if not named and accepts(*names):
        return own[: len(names)] if len(own) >= len(names) else names, "positions"
    raise InputError(
        f"its arguments {signature} are neither the parameters ({', '.join(names)}) nor one array."
    )


def _parameter(name: str, pair: Any) -> Parameter:
    try:
        lower, upper = map(float, pair)
    except (TypeError, ValueError):
        raise InputError(f"the bounds of '{name}' must be two numbers, not {pair!r:.80}.") from None
    if not (math.isfinite(lower) and math.isfinite(upper)):
        raise InputError(f"the bounds of '{name}' must be finite, not ({lower}, {upper}).")
    if lower >= upper:
        raise InputError(f"the bounds of '{name}' are reversed or equal: ({lower}, {upper}).")
    if not name or chain_name(name) != name:
        raise InputError(f"the name {name!r} cannot be in a chain: use no space, '*' or '?'.")
    centre, width = (lower + upper) / 2, (upper - lower) / math.sqrt(12)
    return Parameter(
        name=name, label=plain_label(name), lower=lower, upper=upper, centre=centre, width=width
    )
