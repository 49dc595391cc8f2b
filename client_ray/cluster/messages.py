"""What passes between a command and its Driver: an Order one way, Progress and an Ending back."""

import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, TypeAdapter, ValidationError

from client_ray.arrays import Floats
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError, RunError, Stopped
from client_ray.hosts.spec import ProblemSpec
from client_ray.settings import Settings

_MARK = "client-ray: "
"""Sets a message apart from whatever Ray prints on the same stream."""
RECORD = "client-ray-record: "
"""Marks a line that a job wants kept as it is."""


@dataclass(frozen=True)
class Order:
    """Learn in `folder`; or, given `verify` of shape (n, d), only evaluate those points.

    Either begins by making a stored call again. With no points in `verify`, that is all.
    """

    folder: Path
    spec: ProblemSpec
    recipe: Recipe
    settings: Settings
    fresh: bool
    """Whether to begin anew, in place of what the folder holds."""
    input_settings: dict[str, Any] = field(default_factory=dict)
    reuse: Path | None = None
    """Where the Driver finds the run that `settings.reuse` names."""
    verify: Floats | None = None


@dataclass(frozen=True)
class GridOrder:
    folder: Path
    jobs: dict[str, Order]
    """By name, in the order in which they start."""


@dataclass(frozen=True)
class Company:
    """What a Driver knows of the other jobs of its grid."""

    sharers: int = 1
    """Jobs that share the Evaluators now, itself included."""
    lenders: tuple[Path, ...] = ()
    repeated: tuple[Path, ...] = ()
    """The lenders whose stored calls have just shown that the theory code is unchanged."""
    gpu_share: float = 1.0


class Progress(BaseModel, frozen=True):
    kind: Literal["progress"] = "progress"
    doing: str = "starting Ray"
    iterations: int = 0
    evaluations: int = 0
    theory_calls: int = 0
    failures: int = 0
    evaluators: int = 0
    busy: int = 0
    nodes: int = 0
    error: float | None = None
    """In σ: the stated error or, between checks, a rough bound on the surrogate's part."""
    aim: float | None = None
    seconds_left: float | None = None
    notes: tuple[str, ...] = ()


class Ending(BaseModel, frozen=True):
    kind: Literal["finished", "stopped", "bad input", "failed"]
    message: str = ""

    @classmethod
    def of(cls, error: Exception) -> Self:
        if isinstance(error, Stopped):
            return cls(kind="stopped")
        if isinstance(error, InputError):
            return cls(kind="bad input", message=str(error))
        if isinstance(error, RunError):
            return cls(kind="failed", message=str(error))
        return cls(kind="failed", message="".join(traceback.format_exception(error)).strip())

    def check(self) -> None:
        """Raise the error that ended the run, if one did."""
        errors = {"stopped": Stopped, "bad input": InputError, "failed": RunError}
        if self.kind in errors:
            raise errors[self.kind](self.message)


_MESSAGES: TypeAdapter[Progress | Ending] = TypeAdapter(Progress | Ending)


def encode(message: Progress | Ending) -> str:
    return _MARK + message.model_dump_json()


class Transcript:
    """What a job has said so far."""

    def __init__(self) -> None:
        self.progress = Progress()
        self.ending: Ending | None = None
        self.records: list[str] = []
        self._other_lines: list[str] = []

    def read(self, line: str) -> None:
        if RECORD in line:
            self.records.append(line.partition(RECORD)[2])
            return
        try:
            message = _MESSAGES.validate_json(line.partition(_MARK)[2])
        except ValidationError:
            self._other_lines = [*self._other_lines[-7:], line.rstrip()]
            return
        if isinstance(message, Ending):
            self.ending = message
        else:
            self.progress = message

    def end(self, stopped: bool) -> None:
        """The job is gone; account for that if it did not."""
        last_words = "\n".join(self._other_lines)
        message = f"Ray ended before the run did. `--resume` goes on with it.\n{last_words}".strip()
        silent = Ending(kind="stopped") if stopped else Ending(kind="failed", message=message)
        self.ending = self.ending or silent
