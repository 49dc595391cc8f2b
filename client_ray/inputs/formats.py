"""The kinds of input file. A new one is a folder that is an InputFormat, and a line in FORMATS."""

from pathlib import Path
from typing import Protocol

from client_ray.inputs import analytic, cobaya, function, montepython
from client_ray.inputs.places import Places
from client_ray.inputs.problem import Problem
from client_ray.inputs.spec import Input, ProblemSpec


class Builder(Protocol):
    def build(self, spec: ProblemSpec, scratch: Path) -> Problem:
        """Load the likelihood, on any node, from `spec` alone. It may write under `scratch`."""


class InputFormat(Builder, Protocol):
    """A package with these functions. It imports its host program only within `read` or `build`."""

    def recognises(self, path: Path) -> bool:
        """Whether the file is of this format, by its name or at a glance."""

    def read(self, path: Path, places: Places) -> Input:
        """Check all that needs no likelihood. The spec's `kind` is the format's key in FORMATS."""


FORMATS: dict[str, InputFormat] = {
    "montepython": montepython,
    "cobaya": cobaya,  # Last, since it takes any file that the others leave.
}
BUILDERS: dict[str, Builder] = {**FORMATS, "analytic": analytic, "function": function}


def format_of(path: Path) -> InputFormat:
    return next(known for known in FORMATS.values() if known.recognises(path))
