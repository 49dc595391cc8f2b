"""The Space of a loaded Cobaya model."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from cobaya.conventions import get_chi2_label, get_chi2_name
from cobaya.model import Model
from cobaya.tools import getfullargspec

from client_ray.hosts.cobaya.parameters import label, sampled_parameter
from client_ray.hosts.limits import check_dimension
from client_ray.hosts.names import chain_name
from client_ray.hosts.text import naming
from client_ray.space.parameters import Derived, Formula, Space
from client_ray.space.workspace import Workspace


def model_space(model: Model, theories: list[Any], workspace: Workspace | None) -> Space:
    """`theories` are the slow ones. What has no source text is left to `CobayaProblem`."""
    parameterization = model.parameterization
    sampled = parameterization.sampled_params_info()
    check_dimension(len(sampled))
    theory_inputs = slow_inputs(model, theories)
    slow = theory_inputs.intersection(sampled)
    parameters = []
    for name, options in sampled.items():
        with naming(f"params.{name}"):
            parameters.append(sampled_parameter(name, options, bool(slow) and name not in slow))

    info = model.info()
    constants = _numeric_constants(model)
    functions = _input_functions(model, info["params"], {*sampled, *constants})
    inputs = {*sampled, *constants, *functions}
    priors = [
        Formula(name=name, source=source, arguments=tuple(prior.params))
        for name, prior in model.prior.external.items()
        if (source := _source(info["prior"][name])) and inputs.issuperset(prior.params)
    ]
    space = Space(
        parameters=tuple(parameters),
        derived=tuple(_derived(model, functions, inputs)),
        external_priors=tuple(priors),
        constants=constants,
        functions=tuple(functions.values()),
        theory_keys=_theory_keys(model, theories, theory_inputs),
    )
    if any(formula.is_local for formula in (*priors, *space.functions, *space.computed)):
        return space.model_copy(update={"workspace": workspace})
    return space


def with_paper_widths(space: Space, model: Model) -> Space:
    """The paper's code takes the `scale` of a prior first, and then that of `ref`."""
    info = model.parameterization.sampled_params_info()
    parameters = []
    for parameter in space.parameters:
        blocks = [info[parameter.name].get(key) for key in ("prior", "ref")]
        scales = [block.get("scale") for block in blocks if isinstance(block, Mapping)]
        width = next(filter(None, [*scales, info[parameter.name].get("proposal")]), parameter.width)
        parameters.append(parameter.model_copy(update={"width": float(width)}))
    return space.model_copy(update={"parameters": tuple(parameters)})


def slow_inputs(model: Model, theories: list[Any]) -> set[str]:
    """The parameters in the key by which Cobaya caches `theories`, and what they follow from.

    `Model.sampled_dependence` misses a parameter that a theory asks for as a requirement.
    """
    names: set[str] = set()
    for component, more in zip(model._component_order, model._params_of_dependencies, strict=True):
        if component in theories:
            names.update(component.input_params, more)
    follows_from = model.parameterization.input_dependencies
    return names.union(*(follows_from.get(name, ()) for name in names))


def _numeric_constants(model: Model) -> dict[str, float]:
    """A function of fixed parameters may also give a list or a text. That stays a function."""
    constants = model.parameterization.constant_params()
    return {name: float(value) for name, value in constants.items() if isinstance(value, Real)}


def _theory_keys(model: Model, slow: list[Any], inputs: set[str]) -> tuple[str, ...]:
    theories = slow + [needed for theory in slow for needed in model._dependencies.get(theory, ())]
    keys = {f"params.{name}" for name in inputs}
    for block in ("theory", "likelihood"):
        given = getattr(model, block).items()
        keys |= {f"{block}.{name}" for name, component in given if component in theories}
    return tuple(sorted(keys))


def _source(given: Any) -> str | None:
    given = given.get("value") if isinstance(given, Mapping) else given
    return given.strip() if isinstance(given, str) else None


def _input_functions(model: Model, params: Any, known: set[str]) -> dict[str, Formula]:
    """The `value` functions that can be computed from text alone."""
    needs = model.parameterization.input_dependencies
    texts = {name: text for name in needs if (text := _source(params[name].get("value")))}
    return {
        name: Formula(
            name=name, source=text, arguments=tuple(model.parameterization._input_args[name])
        )
        for name, text in texts.items()
        if name not in known and needs[name] <= known | texts.keys()
    }


def _derived(model: Model, functions: dict[str, Formula], inputs: set[str]) -> list[Derived]:
    parameterization = model.parameterization
    chi2_labels = {get_chi2_name(name): get_chi2_label(name) for name in model.likelihood}
    wanted = parameterization.derived_params_info()
    available = inputs | wanted.keys() | chi2_labels.keys()
    constants = _numeric_constants(model)
    columns = []
    for name, options in wanted.items():
        if name in chi2_labels:
            continue
        expression, arguments = None, None
        terms = [
            chain_name(get_chi2_name(likelihood))
            for likelihood, component in model.likelihood.items()
            if name in map(get_chi2_name, component.type_list)
        ]
        if name in constants:
            expression = f"lambda: {constants[name]}".replace("inf", "np.inf").replace(
                "nan", "np.nan"
            )
        elif name in functions:
            expression, arguments = functions[name].source, functions[name].arguments
        elif terms:
            variables = [f"term{index}" for index in range(len(terms))]
            expression = f"lambda {', '.join(variables)}: {' + '.join(variables)}"
            arguments = tuple(terms)
        elif source := _source(options["derived"]):
            needed = tuple(getfullargspec(parameterization._derived_funcs[name]).args)
            if available.issuperset(needed):
                expression, arguments = source, needed
        columns.append(
            Derived(
                name=chain_name(name),
                label=label(name, options),
                lower=-math.inf if options.get("min") is None else options["min"],
                upper=math.inf if options.get("max") is None else options["max"],
                periodic=bool(options.get("periodic")),
                expression=expression,
                arguments=arguments,
            )
        )
    return columns + [
        Derived(name=chain_name(name), label=text) for name, text in chi2_labels.items()
    ]
