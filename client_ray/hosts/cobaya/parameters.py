"""One sampled parameter of Cobaya's: its prior, and a first guess at its posterior."""

import contextlib
import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from cobaya.tools import get_scipy_1d_pdf
from cobaya.typing import partags

from client_ray.errors import InputError, suggest
from client_ray.hosts.names import plain_label
from client_ray.hosts.text import comma_advice
from client_ray.space.parameters import Distribution, Parameter

_COMMA_NUMBER = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_OPTION_TYPES: dict[str, tuple[Any, str]] = {
    "latex": (str | None, "a text"),
    "renames": (str | list | tuple | None, "a name or a list of names"),
    "min": (Real | None, "a number"),
    "max": (Real | None, "a number"),
    "value": (Real | str | None, "a number or a function, such as 'lambda: [1, 2]'"),
    "drop": (int | np.bool_ | None, "true or false, without quotes"),
    "periodic": (int | np.bool_ | None, "true or false, without quotes"),
    "derived": (int | np.bool_ | str | None, "true, false or a function"),
}


def sampled_parameter(name: str, options: Mapping[str, Any], fast: bool = False) -> Parameter:
    prior = _distribution(options["prior"], "prior")
    lower, upper = map(float, prior.interval(1))
    centre, width = _reference(options.get("ref"), prior) or (float(prior.median()), None)
    proposal = options.get("proposal")
    if proposal is not None and not (isinstance(proposal, Real) and math.isfinite(proposal)):
        raise InputError(f"the proposal must be a number, not {proposal!r}.")
    shape = Distribution(name=prior.dist.name, arguments=prior.kwds)
    return Parameter(
        name=name,
        label=label(name, options),
        lower=lower,
        upper=upper,
        centre=centre,
        width=min(width or abs(float(proposal or 0)) or _spread(prior), upper - lower),
        fast=fast,
        periodic=bool(options.get("periodic")),
        prior=None if shape.name == "uniform" else shape,
    )


def starts_outside(options: Mapping[str, Any]) -> bool:
    """Whether `ref` is left aside for lying outside the prior. Nested samplers never read it."""
    return _reference(options.get("ref"), _distribution(options["prior"], "prior")) is None


def check_option(key: str, value: Any) -> None:
    """Cobaya takes these on trust, and fails much later if one is of the wrong type."""
    if key not in partags:
        raise InputError(f"is no option of a parameter. {suggest(str(key), sorted(partags))}")
    for text in value.values() if isinstance(value, Mapping) else [value]:
        if key != "latex" and isinstance(text, str) and _COMMA_NUMBER.fullmatch(text):
            raise InputError(f"{text!r} is not a number.{comma_advice(text)}")
    if key == "derived" and isinstance(value, str) and value.lower() in ("true", "false"):
        raise InputError("must be true or false, without quotes, or a function.")
    if key in ("min", "max") and isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = float(value)
    kinds, wanted = _OPTION_TYPES.get(key, (object, ""))
    if not isinstance(value, kinds) and not (key in ("value", "derived") and callable(value)):
        raise InputError(f"must be {wanted}, not {'empty' if value is None else repr(value)}.")


def label(name: str, options: Mapping[str, Any]) -> str:
    return str(options.get("latex") or "").strip().strip("$") or plain_label(name)


def _distribution(given: Any, what: str) -> Any:
    bounds = [given.get("min"), given.get("max")] if isinstance(given, dict) else given
    match bounds:
        case [int() | float() as lower, int() | float() as upper] if lower >= upper:
            fault = "reversed" if lower > upper else "equal"
            raise InputError(f"the bounds of the {what} are {fault}: min {lower}, max {upper}.")
    try:
        distribution = get_scipy_1d_pdf(given)
        with np.errstate(all="ignore"):
            lower, upper = distribution.interval(1)
    except (ValueError, TypeError, KeyError, AttributeError, ZeroDivisionError) as error:
        raise InputError(f"the {what} {given!r} is not valid: {error}") from None
    if not lower < upper or not hasattr(distribution.dist, "pdf"):
        raise InputError(f"the {what} {given!r} is not a continuous distribution of some width.")
    if what == "prior" and distribution.dist.name == "norm" and len(distribution.kwds) < 2:
        raise InputError("Cobaya needs both `loc` and `scale` for a normal prior.")
    return distribution


def _reference(given: Any, prior: Any) -> tuple[float, float | None] | None:
    """The centre, and the width if `ref` gives one. None if it lies outside the prior."""
    lower, upper = prior.interval(1)
    match given:
        case [loc, scale]:
            given = {"dist": "norm", "loc": loc, "scale": scale}
    if isinstance(given, dict) and given.get("scale") == 0:
        given = given.get("loc", 0)
    if given is None or isinstance(given, float) and math.isnan(given):
        return float(prior.median()), None
    if isinstance(given, Real):
        return (float(given), None) if lower <= float(given) <= upper else None
    reference = _distribution(given, "ref")
    centre = float(reference.median())
    if not lower <= centre <= upper:
        # Cobaya draws until it is inside the prior.
        shares = reference.cdf([lower, upper])
        centre = float(reference.ppf(shares.mean()))
        if shares[1] - shares[0] < 1e-9 or not lower <= centre <= upper:
            return None
    return centre, _spread(reference)


def _spread(distribution: Any) -> float:
    """The standard deviation; for heavy tails, half of the central 68% interval."""
    if distribution.dist.name in ("norm", "uniform"):
        return float(distribution.std())
    low, high = distribution.interval(0.6827)
    return float(high - low) / 2
