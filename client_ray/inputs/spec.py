"""All that is needed to build a Problem in another process, or on another machine."""

import importlib
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from client_ray.errors import InputError
from client_ray.inputs.problem import Problem, describe
from client_ray.inputs.record import Record
from client_ray.inputs.text import naming
from client_ray.inputs.workspace import Workspace

# Imported on demand, so that a process loads only the program that its problem needs.
_BUILDERS = {
    "analytic": "client_ray.inputs.analytic",
    "cobaya": "client_ray.inputs.cobaya.problem",
    "function": "client_ray.inputs.function",
    "montepython": "client_ray.inputs.montepython.problem",
}


class ProblemSpec(Record):
    """An input as it was read, with its local modules and small files."""

    kind: Literal["analytic", "cobaya", "function", "montepython"]
    source: str
    """The input's name in messages."""
    text: str = ""
    options: dict[str, Any] = {}
    workspace: Workspace | None = None
    likelihood_facts: dict[str, str] = {}
    """What decides the likelihood's value at a point, each under the name that a user knows."""
    prior_facts: dict[str, str] = {}
    """What else decides the chains: priors and derived parameters."""
    file_digests: dict[str, str] = {}
    notes: tuple[str, ...] = ()
    pickled: bytes | None = Field(default=None, exclude=True, repr=False)
    """Live Python objects. They travel to Evaluators, but never into JSON or a run folder."""

    def build(self, scratch: Path) -> Problem:
        """Load the likelihood. `scratch` is a folder that no other Problem uses meanwhile."""
        with naming(self.source):
            try:
                problem = importlib.import_module(_BUILDERS[self.kind]).build(self, Path(scratch))
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                raise InputError(describe(error)) from error
        problem.notes = (*problem.notes, *self.notes)
        return problem

    def likelihood_differences(self, other: "ProblemSpec") -> list[str]:
        """How `other` gives another likelihood; empty if it gives the same."""
        if self.kind != other.kind:
            return [f"kind of input: {self.kind} -> {other.kind}"]
        # A file that only one of them saw is one that the likelihood wrote itself.
        changed = [
            f"the content of {name}"
            for name, digest in self.file_digests.items()
            if other.file_digests.get(name, digest) != digest
        ]
        return _differences(self.likelihood_facts, other.likelihood_facts) + changed

    def prior_differences(self, other: "ProblemSpec") -> list[str]:
        """How `other` differs in priors or derived parameters; empty if it does not."""
        return _differences(self.prior_facts, other.prior_facts)


def facts(value: Any, name: str) -> dict[str, str]:
    """Nested mappings as one, with dotted names, in which 1 and 1.0 read the same."""
    if isinstance(value, dict) and value:
        parts = (facts(item, f"{name}.{key}") for key, item in value.items())
        return {key: fact for part in parts for key, fact in part.items()}
    return {name: _spelled(value)}


def _spelled(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spelled, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if hasattr(value, "tolist") and not isinstance(value, type):
        return _spelled(value.tolist())
    if callable(value):
        from client_ray.inputs.fingerprint import fingerprint

        return fingerprint(value)
    return str(value)


def _differences(old: dict[str, str], new: dict[str, str]) -> list[str]:
    def shown(fact: str | None) -> str:
        return "not given" if fact is None else fact if len(fact) <= 60 else f"{fact[:57]}..."

    return [
        f"{name}: {shown(old.get(name))} -> {shown(new.get(name))}"
        for name in {**old, **new}
        if old.get(name) != new.get(name)
    ]
