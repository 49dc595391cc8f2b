"""All that is needed to build a Problem in another process, or on another machine."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from client_ray.hosts.fingerprint import fingerprint
from client_ray.hosts.theory_code import TheoryCode
from client_ray.space.record import Record
from client_ray.space.workspace import Workspace


class ProblemSpec(Record):
    """An input as it was read, with its local modules and small files."""

    kind: str
    """A key of `formats.BUILDERS`."""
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
    loaded_files: dict[str, str] = {}
    """A digest, by path, of what the run's first Evaluator read as it loaded."""
    theory_files: dict[str, tuple[str, ...]] = {}
    """The names in `file_digests` that each part of the input uses, by its `theory_keys` name."""
    theory_codes: tuple[TheoryCode, ...] = ()
    """The builds of CLASS, CAMB and the like on the machine that read the input."""
    notes: tuple[str, ...] = ()
    pickled: bytes | None = Field(default=None, exclude=True, repr=False)
    """Live Python objects. They travel to Evaluators, but never into JSON or a run folder."""

    def as_of_now(self, **moved: str | Path | None) -> "ProblemSpec":
        """With the theory code's present build, and with new paths for the options `moved`."""
        options = self.options | {
            name: str(Path(path).expanduser().absolute())
            for name, path in moved.items()
            if path is not None and name in self.options
        }
        roots = self.options.get("packages_path"), options.get("packages_path")
        codes = tuple(code.again(*roots) for code in self.theory_codes)
        return self.model_copy(update={"options": options, "theory_codes": codes})

    def likelihood_differences(self, other: "ProblemSpec") -> list[str]:
        """How `other` gives another likelihood; empty if it gives the same."""
        if self.kind != other.kind:
            return [f"kind of input: {self.kind} -> {other.kind}"]
        differences = _differences(self.likelihood_facts, other.likelihood_facts)
        return differences + self._changed_code(other, self.file_digests)

    def theory_differences(self, other: "ProblemSpec", keys: Collection[str]) -> list[str]:
        """As `likelihood_differences`, for the parts that a `Space.theory_keys` names."""
        if self.kind != other.kind:
            return self.likelihood_differences(other)
        old, new = (
            {
                name: fact
                for name, fact in spec.likelihood_facts.items()
                if any(f"{name}.".startswith(f"{key}.") for key in keys)
            }
            for spec in (self, other)
        )
        files = [name for key in keys for name in self.theory_files.get(key, ())]
        return _differences(old, new) + self._changed_code(other, files)

    def prior_differences(self, other: "ProblemSpec") -> list[str]:
        """How `other` differs in priors or derived parameters; empty if it does not."""
        return _differences(self.prior_facts, other.prior_facts)

    def changed_files(self, other: "ProblemSpec") -> list[str]:
        """Files that both read, with other contents, and that `likelihood_differences` omits."""
        pairs: list[tuple[dict[str, Any], dict[str, Any]]] = [
            (self.loaded_files, other.loaded_files)
        ]
        if self.workspace and other.workspace:
            pairs.append((self.workspace.files, other.workspace.files))
        paths = {
            path for old, new in pairs for path in old if new.get(path, old[path]) != old[path]
        }
        folder = f"{other.workspace.folder}/" if other.workspace else ""
        named = tuple(f"/{name}" for name in self._edited(other))
        return sorted(path.removeprefix(folder) for path in paths if not path.endswith(named))

    def _edited(self, other: "ProblemSpec") -> list[str]:
        # A file that only one of them saw is one that the likelihood wrote itself.
        digests = self.file_digests.items()
        return [name for name, digest in digests if other.file_digests.get(name, digest) != digest]

    def _changed_code(self, other: "ProblemSpec", files: Collection[str]) -> list[str]:
        changed = [f"the content of {name}" for name in self._edited(other) if name in files]
        return changed + [
            f"{old.title}: {old} in {old.package} -> {new} in {new.package}"
            for old in self.theory_codes
            for new in other.theory_codes
            if old.name == new.name and old.differs_from(new)
        ]


@dataclass(frozen=True)
class Input:
    name: str
    spec: ProblemSpec
    settings: dict[str, Any] = field(default_factory=dict)
    """The settings that the file itself gives."""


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
