"""Limits on an input. Each is far above real use, and is checked before the work it bounds."""

from pathlib import Path

from client_ray.errors import InputError

MAX_FILE_BYTES = 8_000_000
MAX_NESTING = 50
MAX_YAML_NODES = 300_000
MAX_INCLUDED_FILES = 200
MAX_STATEMENTS = 10_000
MAX_INI_LINES = 20_000
MAX_INI_CHARACTERS = 1_000_000
MAX_DIMENSION = 500

# Larger files do not travel with a problem: each node must have them at the same path.
MAX_CARRIED_FILE_BYTES = 4_000_000
MAX_CARRIED_BYTES = 16_000_000
MAX_CARRIED_FOLDER_FILES = 300


def check_dimension(dimension: int) -> None:
    if dimension == 0:
        raise InputError("there is no sampled parameter, so there is nothing to emulate.")
    if dimension > MAX_DIMENSION:
        raise InputError(f"{dimension} parameters are sampled; the limit is {MAX_DIMENSION}.")


class Inclusions:
    """The files that one input has included so far, at any depth."""

    def __init__(self) -> None:
        self._files = self._bytes = 0
        self.variables: set[str] = set()
        """The environment variables whose values they have taken in."""

    def add(self, path: Path, parents: tuple[Path, ...]) -> None:
        """`parents` are the files through which `path` is reached."""
        if path in parents:
            raise InputError(f"the file '{path.name}' includes itself.")
        self._files += 1
        self._bytes += path.stat().st_size
        if self._files > MAX_INCLUDED_FILES:
            raise InputError(f"the input is past the limit of {MAX_INCLUDED_FILES} included files.")
        if self._bytes > MAX_FILE_BYTES:
            raise InputError(
                f"the included files together are past the limit of {MAX_FILE_BYTES // 10**6} MB."
            )
