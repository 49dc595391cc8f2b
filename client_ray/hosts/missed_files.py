"""A file that did not travel must not pass for a point of zero probability."""

import re
from dataclasses import replace
from pathlib import Path

from client_ray.arrays import Floats
from client_ray.hosts.formats import build_problem
from client_ray.hosts.problem import Evaluation, Problem
from client_ray.hosts.spec import ProblemSpec

_MISSING = re.compile("FileNotFoundError|ModuleNotFoundError|No such file")
_ADVICE = (
    "This node has only copies of the files that were listed at the start. Put what is missing on "
    "every node, at the same path as on your machine, and go on with --resume."
)


def build_on_any_node(spec: ProblemSpec, scratch: Path) -> Problem:
    """As `build_problem`. Where only copies are at hand, a call that misses a file is fatal."""
    problem = build_problem(spec, scratch)
    if spec.workspace is None or spec.workspace.is_here():
        return problem
    evaluate = problem.evaluate

    def guarded(point: Floats) -> Evaluation:
        evaluation = evaluate(point)
        is_missed = _MISSING.search(evaluation.reason)
        return replace(evaluation, fatal=_ADVICE) if is_missed else evaluation

    problem.evaluate = guarded  # type: ignore[method-assign]
    return problem
