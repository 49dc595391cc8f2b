"""The run folder: all that a run knows, in formats that need no pickle."""

import json
import platform
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from client_ray.errors import InputError
from client_ray.runs.evaluations import EvaluationStore
from client_ray.runs.files import read_arrays, write_arrays, write_text
from client_ray.runs.records import FORMAT_VERSION, Summary
from client_ray.settings import Settings, resolve_settings
from client_ray.space.parameters import Space

if TYPE_CHECKING:
    from client_ray.hosts.spec import ProblemSpec

T = TypeVar("T")

_PACKAGES = (
    "client-ray",
    "ray",
    "tensorflow",
    "emcee",
    "numpy",
    "scipy",
    "cobaya",
    "classy",
    "camb",
)


def holds_run(path: Path) -> bool:
    """Whether `RunFolder.create` has finished in `path`."""
    return (path / "space.json").is_file()


class RunFolder:
    """An existing run folder. Each write is atomic; `runs.lock` keeps other writers out."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).absolute()
        if not holds_run(self.path):
            cause = "holds no run" if self.path.exists() else "does not exist"
            raise InputError(f"The run folder {path} {cause}.")
        self.read_summary()
        self.space = self._parse("space.json", Space.model_validate_json)
        self.settings = self._parse(
            "settings.json", lambda text: resolve_settings(json.loads(text))
        )
        self.evaluations = EvaluationStore(self.path / "evaluations", self.space)
        self.chain_root = self.path / "chains" / "posterior"
        self._network = self.path / "surrogate" / "network.npz"

    @classmethod
    def create(
        cls, path: str | Path, space: Space, settings: Settings, spec: "ProblemSpec | None" = None
    ) -> Self:
        path = Path(path)
        if holds_run(path):
            raise InputError(f"{path} already holds a run.")
        EvaluationStore(path / "evaluations", space).flush()
        write_text(path / "settings.json", settings.model_dump_json(indent=2))
        if spec is not None:
            write_text(path / "input.json", spec.model_dump_json(indent=2))
        # Last, since it marks the folder as whole.
        write_text(path / "space.json", space.model_dump_json(indent=2))
        return cls(path)

    @cached_property
    def spec(self) -> "ProblemSpec | None":
        """How to build the true likelihood again, if the run was given that."""
        if not (self.path / "input.json").exists():
            return None
        from client_ray.hosts.spec import ProblemSpec

        return self._parse("input.json", ProblemSpec.model_validate_json)

    def write_spec(self, spec: "ProblemSpec") -> None:
        write_text(self.path / "input.json", spec.model_dump_json(indent=2))
        self.spec = spec

    def write_settings(self, settings: Settings) -> None:
        write_text(self.path / "settings.json", settings.model_dump_json(indent=2))
        self.settings = settings

    def read_input_settings(self) -> dict[str, Any]:
        """The settings that the input file gave when it was last read, to tell later edits."""
        if not (self.path / "input_settings.json").exists():
            return {}
        return self._parse("input_settings.json", lambda text: dict(json.loads(text)))

    def write_input_settings(self, given: Mapping[str, Any]) -> None:
        if given != self.read_input_settings():
            write_text(self.path / "input_settings.json", json.dumps(dict(given), default=str))

    def read_summary(self) -> Summary:
        """The last summary written, or an empty one."""
        if not (self.path / "summary.json").exists():
            return Summary()
        return self._parse("summary.json", self._summary_from)

    def write_summary(self, summary: Summary) -> None:
        self.evaluations.flush()
        stamped = summary.model_copy(
            update={"format_version": FORMAT_VERSION, "versions": _versions()}
        )
        write_text(self.path / "summary.json", stamped.model_dump_json(indent=2))

    def write_surrogate(self, arrays: Mapping[str, np.ndarray]) -> None:
        write_arrays(self._network, arrays)

    def read_surrogate(self) -> dict[str, np.ndarray] | None:
        """The arrays of the last fit; None before the first."""
        return read_arrays(self._network) if self._network.exists() else None

    def _summary_from(self, text: str) -> Summary:
        content = json.loads(text)
        if isinstance(content, dict) and content.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer client-ray. Upgrade to read it.")
        return Summary.model_validate(content)

    def _parse(self, name: str, parse: Callable[[str], T]) -> T:
        try:
            return parse((self.path / name).read_text(encoding="utf-8"))
        except InputError:
            raise
        except (OSError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{self.path / name} is damaged: {error}") from None


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
