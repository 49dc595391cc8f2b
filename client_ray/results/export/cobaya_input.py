"""A Cobaya input that holds its likelihood, code and weights, in its own text.

Cobaya looks for a likelihood's files from the working folder, not from the input's. An input that
needs no file runs from anywhere, and so does the `updated.yaml` beside its chains.
"""

import base64
import keyword
import math
import re
import textwrap
from typing import Any

import yaml

from client_ray.hosts.names import plain_label
from client_ray.results.export.bundle import Bundle, distinct_names
from client_ray.sampling.priors import needed_names
from client_ray.space.parameters import Parameter

_HEADER = "# Exported by client-ray. The likelihood, at the end, needs no other file.\n"
_LIKELIHOOD = """\
(lambda source, *given, scope={{}}: exec(source, scope) or scope["cobaya_likelihood"](*given))(
r'''{source}''',
# The weights: {name}/surrogate.npz in Base64.
'''
{archive}''',
{inputs!a},
{outputs!a},
)
"""
# Share of a parameter's σ by which chains start apart.
_START_SCATTER = 0.02


def cobaya_input(bundle: Bundle) -> str:
    space = bundle.space
    needed = needed_names(space, space.external_priors)
    functions = [formula for formula in space.functions if formula.name in needed]
    fixed = {name: value for name, value in space.constants.items() if name in needed}
    derived = [column for column in space.derived if column.name not in needed]
    names = distinct_names([*needed, *space.names, *(c.name for c in derived)], _identifier)
    inputs = [names[name] for name in space.names]
    outputs = {names[column.name]: column.name for column in derived}

    params: dict[str, Any] = {
        names[p.name]: _sampled(p, float(start), width)
        for p, start, width in zip(space.parameters, bundle.start, bundle.widths, strict=True)
    }
    params |= {name: {"value": value, "drop": True} for name, value in fixed.items()}
    params |= {formula.name: {"value": formula.source, "drop": True} for formula in functions}
    for column in space.derived:
        entry = params.setdefault(names[column.name], {"derived": True})
        entry["latex"] = column.label or plain_label(column.name)
        ends = {"min": column.lower, "max": column.upper}
        entry |= {key: end for key, end in ends.items() if math.isfinite(end)}
    mcmc = {
        "Rminus1_stop": 0.005,
        "covmat_params": inputs,
        "covmat": bundle.covariance.tolist(),
    }
    info: dict[str, Any] = {"output": "chains/cobaya", "params": params}
    if space.external_priors:
        info["prior"] = {formula.name: formula.source for formula in space.external_priors}
    info["sampler"] = {"mcmc": mcmc}
    roles = {"input_params": list(inputs), "output_params": list(outputs)}
    info["likelihood"] = {"surrogate": {**roles, "external": "CODE"}}

    code = _LIKELIHOOD.format(
        source=bundle.source,
        name=bundle.name,
        archive=base64.encodebytes(bundle.archive).decode(),
        inputs=inputs,
        outputs=outputs,
    )
    text = yaml.safe_dump(info, sort_keys=False, default_flow_style=None, width=100)
    return f"{_HEADER}{text.removesuffix('CODE' + chr(10))}|\n{textwrap.indent(code, ' ' * 6)}"


def _identifier(name: str) -> str:
    """Cobaya takes only identifiers, and keeps some for columns of its own."""
    name = re.sub("^(chi2|minuslogprior)__+", r"\1_", name)
    if not name.isidentifier():
        name = re.sub(r"^(?=\d|$)", "p", re.sub("[^A-Za-z0-9_]+", "_", name).strip("_"))
    reserved = name in ("weight", "minuslogpost", "minuslogprior", "chi2", "self", "_self")
    return f"{name}_" if reserved or keyword.iskeyword(name) else name


def _sampled(parameter: Parameter, start: float, width: float) -> dict[str, Any]:
    if parameter.prior is not None:
        prior: dict[str, Any] = {"dist": parameter.prior.name, **parameter.prior.arguments}
    else:
        # Cobaya has no improper priors. The likelihood is zero long before such a bound.
        ends = parameter.lower, parameter.upper
        far = start - 1000 * width, start + 1000 * width
        lower, upper = (e if math.isfinite(e) else f for e, f in zip(ends, far, strict=True))
        prior = {"min": lower, "max": upper}
    entry = {
        "prior": prior,
        "ref": {"dist": "norm", "loc": start, "scale": _START_SCATTER * width},
        "proposal": width,
        "latex": parameter.label or plain_label(parameter.name),
    }
    return entry | {"periodic": True} if parameter.periodic else entry
