"""Whether the outputs that one run stored are those that another's theory code would give."""

from client_ray.hosts.spec import ProblemSpec
from client_ray.space.parameters import Space

_SAMPLED = "sampled"


def theory_differences(
    old_spec: ProblemSpec, old_space: Space, spec: ProblemSpec, space: Space | None = None
) -> list[str]:
    """How the slow theory code, its build, settings or inputs differ; empty if they do not.

    A parameter that one run samples and the other fixes is no difference. Only the loaded
    likelihood, which gives `space`, shows a parameter that has newly come to enter the theory
    code. Without it, an empty answer is provisional.
    """
    if not old_space.theory_keys:
        return ["the earlier run has no record of a slow theory code"]
    before, facts = _definitions(old_space), spec.likelihood_facts
    after = _definitions(space) if space else {key: _guess(fact) for key, fact in facts.items()}
    freed = {
        key
        for key in before.keys() & after.keys()
        if _SAMPLED in (pair := (before[key], after[key]))
        and any(isinstance(one, float) for one in pair)
    }
    old = set(old_space.theory_keys) - freed
    differences = old_spec.theory_differences(spec, old)
    if differences or space is None:
        return differences
    new = set(space.theory_keys) - freed
    differences = [f"{key}: enters only the earlier theory code" for key in sorted(old - new)]
    differences += [f"{key}: enters only the new theory code" for key in sorted(new - old)]
    # These come from a likelihood's defaults, which the input does not show.
    return differences + [
        f"{key}: {before.get(key)} -> {after.get(key)}"
        for key in sorted(old & new - facts.keys())
        if before.get(key) != after.get(key)
    ]


def _guess(fact: str) -> object:
    try:
        return float(fact)
    except ValueError:
        return fact


def _definitions(space: Space) -> dict[str, object]:
    sources = {formula.name: formula.source for formula in space.functions}
    given = {**dict.fromkeys(space.names, _SAMPLED), **space.constants, **sources}
    return {f"params.{name}": definition for name, definition in given.items()}
