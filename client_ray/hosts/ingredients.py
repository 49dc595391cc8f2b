"""What an input is made of, in the same terms for every host: data, theory, fixed parameters."""

from dataclasses import dataclass, field

from client_ray.hosts.spec import ProblemSpec
from client_ray.space.parameters import Space

Components = dict[str, dict[str, str]]
"""The options of each, by its name."""


@dataclass(frozen=True)
class Ingredients:
    data: Components = field(default_factory=dict)
    theory: Components = field(default_factory=dict)
    fixed: dict[str, str] = field(default_factory=dict)
    """Parameters that are not sampled: a number, or a function of others."""
    dropped: tuple[str, ...] = ()
    """Parameters that are kept from the theory code."""


def ingredients(spec: ProblemSpec | None, space: Space) -> Ingredients:
    """From what a run folder stores. Nothing of the input is loaded or run."""
    if spec is None:
        return Ingredients()
    facts = spec.likelihood_facts
    given = _under(facts, "parameters." if spec.kind == "montepython" else "params.")
    dropped = tuple(name.removesuffix(".drop") for name in given if name.endswith(".drop"))
    # The space also has those that a likelihood brings in its defaults.
    fixed = {
        name: value
        for name, value in given.items()
        if not value.startswith("sampled") and not name.endswith(".drop")
    }
    fixed |= {name: f"{value:.12g}" for name, value in space.constants.items()}
    fixed |= {formula.name: formula.source for formula in space.functions}
    if spec.kind == "cobaya":
        data, theory = _components(facts, "likelihood."), _components(facts, "theory.")
    elif spec.kind == "montepython":
        data = {name: _under(facts, f"{name}.") for name in _under(facts, "experiments.")}
        theory = {"classy": _under(facts, "cosmo_arguments.")}
    elif spec.kind == "cosmosis":
        terms = _under(dict.fromkeys(space.learned_names, ""), "chi2__")
        data = {name: {} for name in terms}
        theory = {name: _under(facts, f"[{name}].") for name in _under(facts, "module ").values()}
    else:
        data, theory = {spec.source: facts}, {}
    return Ingredients(data, theory, fixed, dropped)


def _under(facts: dict[str, str], prefix: str) -> dict[str, str]:
    return {key.removeprefix(prefix): fact for key, fact in facts.items() if key.startswith(prefix)}


def _components(facts: dict[str, str], block: str) -> Components:
    """A component's name may have dots, and may begin with another's."""
    entries = _under(facts, block)
    found: Components = {name: {} for name, fact in entries.items() if fact == "used"}
    for key in entries.keys() - found.keys():
        owner = max((name for name in found if key.startswith(f"{name}.")), key=len)
        found[owner][key.removeprefix(f"{owner}.")] = entries[key]
    return {name: dict(sorted(options.items())) for name, options in found.items()}
