"""See which of the user's files a likelihood opens, by letting it run on copies of them."""

import contextlib
import os
import sys
from collections.abc import Iterable
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.hosts.formats import build_problem
from client_ray.hosts.problem import Problem
from client_ray.hosts.spec import ProblemSpec
from client_ray.space.workspace import Site, Workspace

_WRITING = os.O_WRONLY | os.O_RDWR


class Lookout:
    """Python reports what it opens. What compiled code reads shows in a copy's time of access."""

    def __init__(self, workspace: Workspace, scratch: Path) -> None:
        self._workspace = workspace
        self._mirror, self._log = scratch.resolve() / "files", scratch.resolve() / "opened"
        self._site = workspace.mirrored(self._mirror)
        self._log.touch()
        for path in (str(self._log), *map(self._site.path, workspace.files)):
            os.utime(path, (0, os.stat(path).st_mtime))

    def build(self, spec: ProblemSpec, scratch: Path) -> Problem:
        """As `build_problem`, in a process that has no other use, since the watch never ends."""
        log = os.open(self._log, os.O_WRONLY | os.O_APPEND)

        def note(event: str, arguments: tuple[Any, ...]) -> None:
            if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
                mode = b"w" if arguments[2] & _WRITING else b"r"
                os.write(log, mode + os.fsencode(os.path.abspath(arguments[0])) + b"\0")

        sys.addaudithook(note)
        copies = _Unpacked(**dict(self._workspace), site=self._site)
        problem = build_problem(spec.model_copy(update={"workspace": copies}), scratch)
        # A call leaves out the prior and the computed parameters, which may read files too.
        space, centre = problem.space, problem.space.centre[None]
        space.log_prior(centre)
        space.computed_derived(centre, dict.fromkeys(space.learned_names, np.ones(1)))
        return problem

    def opened(self) -> list[Path]:
        """The originals of what was read: first the workspace's files, and then any others."""
        entries = os.fsdecode(self._log.read_bytes()).split("\0")
        read, written = (self._originals(e[1:] for e in entries if e[:1] == mode) for mode in "rw")
        # A file system may keep no times of access. Then compiled code may have read any file.
        is_blind = not _was_read(self._log)
        named = [
            Path(name)
            for name in self._workspace.files
            if Path(name) in read or is_blind or _was_read(self._site.path(name))
        ]
        return named + sorted(read - written - set(named))

    def _originals(self, names: Iterable[str]) -> set[Path]:
        """A file that was opened by its own absolute path could not be replaced by a copy."""
        found = set()
        for name in names:
            with contextlib.suppress(ValueError):
                source = source_from_cache(name) if "__pycache__" in name else name
                found.add("/" / Path(source).relative_to(self._mirror))
        return found


class _Unpacked(Workspace):
    site: Site

    def unpack(self, scratch: Path) -> Site:
        return self.site


def _was_read(path: str | Path) -> bool:
    return os.path.exists(path) and os.stat(path).st_atime > 0
