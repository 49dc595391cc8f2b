"""What a process on any node needs to build the user's likelihood."""

import os
import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import cloudpickle

from client_ray.errors import InputError
from client_ray.hosts.missed_files import build_on_any_node
from client_ray.hosts.problem import Problem
from client_ray.hosts.spec import ProblemSpec

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Recipe:
    """The spec stays pickled on its way, so that only the likelihood's process imports its code."""

    pickled_spec: bytes
    working_folder: str
    import_path: tuple[str, ...]
    python: str | None = None
    """The version that a node needs, if the spec holds bytecode. Another would crash on it."""

    @classmethod
    def of(cls, spec: ProblemSpec) -> Self:
        return cls.calling(partial(build_on_any_node, spec))

    @classmethod
    def calling(cls, build: Callable[[Path], Problem]) -> Self:
        try:
            pickled = cloudpickle.dumps(build)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"The likelihood cannot be sent to other processes: {error}") from None
        # Only what is pickled by value, at any depth, needs cloudpickle to be loaded again.
        python = _PYTHON if b"cloudpickle" in pickled else None
        return cls(pickled, os.getcwd(), tuple(map(os.path.abspath, sys.path)), python)

    def build(self, scratch: Path) -> Problem:
        """Build the Problem, in the user's own folder and import path if this node has them."""
        if self.python not in (None, _PYTHON):
            raise InputError(
                f"The likelihood is a function of Python {self.python}, which cannot run on this "
                f"node's Python {_PYTHON}. Use one version on both, as cluster.yaml can name."
            )
        os.chdir(self.working_folder if os.path.isdir(self.working_folder) else scratch)
        sys.path += [path for path in self.import_path if path not in sys.path]
        return pickle.loads(self.pickled_spec)(scratch)
