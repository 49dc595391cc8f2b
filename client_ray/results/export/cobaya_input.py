"""A Cobaya input that holds its likelihood, code and weights, in its own text.

Cobaya looks for a likelihood's files from the working folder, not from the input's. An input that
needs no file runs from anywhere, and so does the `updated.yaml` beside its chains.

CLASS gets only the parameters that no other component takes, and runs on its defaults for the
rest. So the likelihood takes copies of the slow parameters, and a theory code that is added beside
it receives what it did in the run.
"""

import base64
import keyword
import math
import re
import textwrap
from collections.abc import Collection
from typing import Any

import yaml

from client_ray.hosts.names import plain_label
from client_ray.results.export.bundle import Bundle, distinct_names
from client_ray.results.marginals import nuisance_names
from client_ray.sampling.priors import needed_names
from client_ray.space.parameters import Parameter, Space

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


def cobaya_input(bundle: Bundle, dropped: Collection[str] = (), converged: bool = True) -> str:
    space = bundle.space
    slow = [name for name in space.names if name not in nuisance_names(space)]
    for_theory = _theory_inputs(space)
    given = [formula for formula in space.functions if formula.name in for_theory]
    needed = needed_names(space, [*space.external_priors, *given]) | set(for_theory)
    fixed: dict[str, Any] = space.constants | {f.name: f.source for f in space.functions}
    fixed = {name: value for name, value in fixed.items() if name in needed}
    derived = [column for column in space.derived if column.name not in needed]
    names = distinct_names([*fixed, *space.names, *(c.name for c in derived)], _identifier)
    outputs = {names[column.name]: column.name for column in derived}

    params: dict[str, Any] = {
        names[p.name]: _sampled(p, float(start), width)
        for p, start, width in zip(space.parameters, bundle.start, bundle.widths, strict=True)
    }
    for name, value in fixed.items():
        params[names[name]] = {"value": value}
        if isinstance(value, str):
            params[names[name]]["derived"] = any(c.name == name for c in space.derived)
    for name in [*fixed, *space.names]:
        if name in dropped or (name in fixed and name not in for_theory):
            params[names[name]]["drop"] = True
    for column in space.derived:
        entry = params.setdefault(names[column.name], {"derived": True})
        entry["latex"] = column.label or plain_label(column.name)
        ends = {"min": column.lower, "max": column.upper}
        entry |= {key: end for key, end in ends.items() if math.isfinite(end)}
    copies = {name: f"surrogate__{names[name]}" for name in slow}
    for name, copy in copies.items():
        # Cobaya refuses a parameter that nothing uses, so the first copy names the theory's too.
        used = [name, *for_theory] if name == slow[0] else [name]
        source = f"lambda {', '.join(names[one] for one in used)}: {names[name]}"
        params[copy] = {"value": source, "derived": False}
    inputs = [copies.get(name, names[name]) for name in space.names]
    mcmc = {
        "Rminus1_stop": 0.005,
        "covmat_params": [names[name] for name in space.names],
        "covmat": bundle.covariance.tolist(),
    }
    info: dict[str, Any] = {"output": "chains/cobaya", "params": params}
    if space.external_priors:
        info["prior"] = {formula.name: formula.source for formula in space.external_priors}
    info["sampler"] = {"mcmc": mcmc}
    roles = {"input_params": list(inputs), "output_params": list(outputs)}
    # The name heads a column of every chain that is made with it.
    title = "surrogate" if converged else "surrogate_not_converged"
    info["likelihood"] = {title: {**roles, "external": "CODE"}}

    code = _LIKELIHOOD.format(
        source=bundle.source,
        name=bundle.name,
        archive=base64.encodebytes(bundle.archive).decode(),
        inputs=inputs,
        outputs=outputs,
    )
    text = yaml.safe_dump(info, sort_keys=False, default_flow_style=None, width=100)
    return f"{_HEADER}{text.removesuffix('CODE' + chr(10))}|\n{textwrap.indent(code, ' ' * 6)}"


def _theory_inputs(space: Space) -> list[str]:
    """The fixed parameters and the functions that entered the run's theory code, or may have."""
    entered = {key.partition(".")[2] for key in space.theory_keys}
    known = dict.fromkeys([*space.constants, *(formula.name for formula in space.functions)])
    return [name for name in known if name in entered or not entered]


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
