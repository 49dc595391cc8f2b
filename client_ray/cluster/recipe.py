"""What a process on any node needs to build the user's likelihood."""

import os
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import cloudpickle

from client_ray.errors import InputError
from client_ray.inputs.problem import Problem


class Buildable(Protocol):
    def build(self, scratch: Path) -> Problem: ...


@dataclass(frozen=True)
class Recipe:
    """The spec stays pickled on its way, so that only the likelihood's process imports its code."""

    pickled_spec: bytes
    working_folder: str
    import_path: tuple[str, ...]

    @classmethod
    def of(cls, spec: Buildable) -> Self:
        try:
            pickled = cloudpickle.dumps(spec)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"The likelihood cannot be sent to other processes: {error}") from None
        return cls(pickled, os.getcwd(), tuple(map(os.path.abspath, sys.path)))

    def build(self, scratch: Path) -> Problem:
        """Build the Problem, in the user's own folder and import path if this node has them."""
        os.chdir(self.working_folder if os.path.isdir(self.working_folder) else scratch)
        sys.path += [path for path in self.import_path if path not in sys.path]
        return pickle.loads(self.pickled_spec).build(scratch)
