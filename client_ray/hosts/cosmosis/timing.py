"""The cut that all Evaluators of a run share."""

from pathlib import Path
from typing import Any

from client_ray.hosts.cosmosis.pipeline import Pipeline
from client_ray.hosts.cosmosis.split import find_split
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.text import naming
from client_ray.hosts.timing import in_own_process


def with_split(spec: ProblemSpec, earlier: ProblemSpec | None) -> ProblemSpec:
    split = earlier.options.get("split") if earlier else None
    if not (earlier and split) or (
        earlier.likelihood_differences(spec) or earlier.prior_differences(spec)
    ):
        with naming(spec.source):
            split = in_own_process("the pipeline", _timed, spec, split["slow"] if split else [])
    return spec.model_copy(update={"options": spec.options | {"split": split}})


def _timed(spec: ProblemSpec, earlier_slow: list[str], scratch: Path) -> dict[str, Any]:
    return find_split(Pipeline(spec, scratch), earlier_slow).model_dump(mode="json")
