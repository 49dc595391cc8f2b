"""One varied parameter of a CosmoSIS pipeline: its prior, its start and its label."""

import configparser
import functools
import math
from importlib import resources
from typing import Any

import numpy as np
from scipy.special import ndtr

from client_ray.errors import InputError
from client_ray.hosts.names import chain_name, plain_label
from client_ray.space.parameters import Distribution, Formula, Parameter

_NEGLIGIBLE_TAILS = 1e-4
"""Below this share, a cut normal is kept as a normal, which is far quicker to evaluate."""


def column_name(section: str, name: str) -> str:
    return chain_name(f"{section}--{name}".lower())


def label(section: str, name: str) -> str:
    known = _labels().get(section.lower(), name, fallback="").strip().strip("$")
    return known or plain_label(name)


def sampled_parameter(given: Any) -> tuple[Parameter, Formula | None]:
    """From CosmoSIS's own Parameter. The Formula is a prior that scipy.stats has no name for."""
    name, prior = column_name(given.section, given.name), given.prior
    kind = type(prior).__name__
    ends = (prior.a, prior.b) if kind == "UniformPrior" else (prior.lower, prior.upper)
    lower, upper = map(float, ends)
    formula = None
    if kind == "TabulatedPDF":
        x, density = prior.pdf_interp.x.tolist(), prior.pdf_interp.y
        lower, upper = max(lower, x[0]), min(upper, x[-1])
        # It multiplies a uniform prior, whose density is 1 / (upper - lower).
        source = f"lambda x: np.log(np.interp(x, {x}, {(density * (upper - lower)).tolist()}))"
        formula = Formula(name=f"{name} prior", source=source, arguments=(name,), keywords=("x",))
    if not lower < upper:
        raise InputError(f"{name}: its prior and its range in the values file do not overlap.")
    shape = None if kind in ("UniformPrior", "TabulatedPDF") else _shape(prior, lower, upper)
    width = float(shape.frozen().std()) if shape else (upper - lower) / math.sqrt(12)
    inside = lower <= given.start <= upper
    parameter = Parameter(
        name=name,
        label=label(given.section, given.name),
        lower=lower,
        upper=upper,
        centre=given.start if inside else np.clip(given.start, lower + width, upper - width),
        width=width,
        prior=shape,
    )
    return parameter, formula


def _shape(prior: Any, lower: float, upper: float) -> Distribution:
    match type(prior).__name__:
        case "TruncatedGaussianPrior":
            normal = {"loc": prior.mu, "scale": prior.sigma}
            if ndtr(prior.a) + ndtr(-prior.b) < _NEGLIGIBLE_TAILS:
                return Distribution(name="norm", arguments=normal)
            return Distribution(name="truncnorm", arguments={"a": prior.a, "b": prior.b, **normal})
        case "TruncatedExponentialPrior":
            arguments = {"b": (upper - lower) / prior.beta, "loc": lower, "scale": prior.beta}
            return Distribution(name="truncexpon", arguments=arguments)
        case "TruncatedOneoverxPrior":
            return Distribution(name="loguniform", arguments={"a": lower, "b": upper})
    raise InputError(f"the prior {prior} is of a kind that client-ray does not know.")


@functools.cache
def _labels() -> configparser.RawConfigParser:
    labels = configparser.RawConfigParser(strict=False, inline_comment_prefixes=(";",))
    labels.read(str(resources.files("cosmosis") / "postprocessing" / "latex.ini"), "utf-8")
    return labels
