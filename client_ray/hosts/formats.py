"""The kinds of input file. A new one is a folder that is an InputFormat, and a line in FORMATS."""

from pathlib import Path
from typing import Protocol, runtime_checkable

from client_ray.errors import InputError
from client_ray.hosts import analytic, cobaya, cosmosis, function, montepython
from client_ray.hosts.places import Places
from client_ray.hosts.problem import Problem, describe
from client_ray.hosts.spec import Input, ProblemSpec
from client_ray.hosts.text import naming


class Builder(Protocol):
    def build(self, spec: ProblemSpec, scratch: Path) -> Problem:
        """Load the likelihood, on any node, from `spec` alone. It may write under `scratch`."""


class InputFormat(Builder, Protocol):
    """A package with these functions. It imports its host program only within `read` or `build`."""

    def recognises(self, path: Path) -> bool:
        """Whether the file is of this format, by its name or at a glance."""

    def read(self, path: Path, places: Places) -> Input:
        """Check all that needs no likelihood. The spec's `kind` is the format's key in FORMATS."""


@runtime_checkable
class Measures(Protocol):
    """For a format whose Evaluators must agree on something that only a trial shows."""

    def measure(self, spec: ProblemSpec, earlier: ProblemSpec | None) -> ProblemSpec:
        """`spec` with the findings. `earlier` is that of the run that is resumed or reused."""


FORMATS: dict[str, InputFormat] = {
    "montepython": montepython,
    "cosmosis": cosmosis,
    "cobaya": cobaya,  # Last, since it takes any file that the others leave.
}
BUILDERS: dict[str, Builder] = {**FORMATS, "analytic": analytic, "function": function}


def format_of(path: Path) -> InputFormat:
    return next(known for known in FORMATS.values() if known.recognises(path))


def build_problem(spec: ProblemSpec, scratch: Path) -> Problem:
    """Load the likelihood. `scratch` is a folder that no other Problem uses meanwhile."""
    with naming(spec.source):
        try:
            for code in spec.theory_codes:
                code.import_first()
            problem = BUILDERS[spec.kind].build(spec, Path(scratch))
            for code in spec.theory_codes:
                code.confirm_loaded()
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(describe(error)) from error
    problem.notes = (*problem.notes, *spec.notes)
    return problem


def measured(spec: ProblemSpec, earlier: ProblemSpec | None) -> ProblemSpec:
    """`spec` as a run hands it to its Evaluators."""
    builder = BUILDERS[spec.kind]
    return builder.measure(spec, earlier) if isinstance(builder, Measures) else spec
