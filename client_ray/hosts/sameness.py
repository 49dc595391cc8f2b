"""Whether the outputs that one run stored are those that another's theory code would give."""

from client_ray.hosts.spec import ProblemSpec
from client_ray.space.parameters import Space


def theory_differences(
    old_spec: ProblemSpec, old_space: Space, spec: ProblemSpec, space: Space | None = None
) -> list[str]:
    """How the slow theory code, its build, settings or inputs differ; empty if they do not.

    Only the loaded likelihood, which gives `space`, shows a parameter that has newly come to
    enter the theory code. Without it, an empty answer is provisional.
    """
    if not old_space.theory_keys:
        return ["the earlier run has no record of a slow theory code"]
    differences = old_spec.theory_differences(spec, old_space.theory_keys)
    if differences or space is None:
        return differences
    old, new = set(old_space.theory_keys), set(space.theory_keys)
    differences = [f"{key}: enters only the earlier theory code" for key in sorted(old - new)]
    differences += [f"{key}: enters only the new theory code" for key in sorted(new - old)]
    # These may come from a likelihood's defaults, which the input does not show.
    before, after = _definitions(old_space), _definitions(space)
    return differences + [
        f"{key}: {before.get(key)} -> {after.get(key)}"
        for key in sorted(old & new)
        if before.get(key) != after.get(key)
    ]


def _definitions(space: Space) -> dict[str, object]:
    sources = {formula.name: formula.source for formula in space.functions}
    given = {**dict.fromkeys(space.names, "sampled"), **space.constants, **sources}
    return {f"params.{name}": definition for name, definition in given.items()}
