"""What a referee asks of a run: its priors, its theory code and fixed settings, and its data."""

from dataclasses import dataclass

import numpy as np

from client_ray.hosts.ingredients import Components
from client_ray.hosts.theory_code import TITLES
from client_ray.results.relations import Setup
from client_ray.space.parameters import Parameter

_LONGEST_VALUE = 200
_OF_THIS_MACHINE = ("path", "packages_path")


@dataclass(frozen=True)
class Analysis:
    priors: dict[str, str]
    external_priors: dict[str, str]
    fixed: dict[str, str]
    theory: Components
    """Under titles that give the versions."""
    data: Components


def describe_analysis(run: Setup) -> Analysis:
    facts = run.folder.spec.prior_facts if run.folder.spec else {}
    # A prior without source text is known only by its name.
    external = {
        key.removeprefix("prior."): "a Python function" for key in facts if key.startswith("prior.")
    }
    external |= {formula.name: formula.source for formula in run.space.external_priors}
    return Analysis(
        priors={name: _prior(parameter) for name, parameter in run.sampled.items()},
        external_priors=external,
        fixed=_shown(run.parts.fixed),
        theory={code_title(run, name): _shown(given) for name, given in run.parts.theory.items()},
        data={name: _shown(given) for name, given in run.parts.data.items()},
    )


def code_title(run: Setup, name: str) -> str:
    """With the version that made the run's calls, if that was recorded."""
    title, spec = TITLES.get(name, name), run.folder.spec
    for code in spec.theory_codes if spec else ():
        if code.name == name and code.build:
            return f"{title} {code.release or f'(local build {code.build[:8]})'}"
    return title


def _prior(parameter: Parameter) -> str:
    prior, ends = parameter.prior, (parameter.lower, parameter.upper)
    span = "[{:.10g}, {:.10g}]".format(*ends).replace("[-inf", "(−∞").replace("inf]", "∞)")
    if prior is None:
        return f"{'uniform' if np.isfinite(ends).all() else 'flat'} on {span}" + (
            ", periodic" * parameter.periodic
        )
    if prior.name == "norm":
        mean, sigma = prior.arguments.get("loc", 0), prior.arguments.get("scale", 1)
        shape = f"normal, {mean:.10g} ± {sigma:.10g}"
    else:
        arguments = ", ".join(f"{key}={value:.10g}" for key, value in prior.arguments.items())
        shape = f"scipy.stats.{prior.name}({arguments})"
    return f"{shape} on {span}" if np.isfinite(ends).any() else shape


def _shown(options: dict[str, str]) -> dict[str, str]:
    return {
        key.removeprefix("extra_args."): value[:_LONGEST_VALUE]
        + "…" * (len(value) > _LONGEST_VALUE)
        for key, value in options.items()
        if key not in _OF_THIS_MACHINE
    }
