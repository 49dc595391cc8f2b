"""The modules and data that a likelihood read as it loaded, to name the cause of a change."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from client_ray.hosts import limits
from client_ray.hosts.carrying.gather import INSTALLED

_NOT_THE_USERS = ("/proc", "/sys", "/dev", "/etc", "/usr/share", f"{sys.base_prefix}/lib")
_OWN_PACKAGE = Path(__file__).resolve().parents[1]


@contextmanager
def noting_files(scratch: Path) -> Iterator[dict[str, str]]:
    """Gives a digest for each path, at the end. Installed packages and `scratch` are left out."""
    digests: dict[str, str] = {}
    read: set[str] = set()
    is_watching = True

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        is_open = is_watching and event == "open" and not isinstance(arguments[0], int)
        if is_open and not arguments[2] & (os.O_WRONLY | os.O_RDWR):
            read.add(os.path.abspath(os.fsdecode(arguments[0])))

    sys.addaudithook(note)  # It cannot be removed.
    try:
        yield digests
    finally:
        is_watching = False
    # A module may have come from its cached bytecode, or be compiled.
    modules = [getattr(module, "__dict__", {}) for module in list(sys.modules.values())]
    names = read | {name for module in modules if isinstance(name := module.get("__file__"), str)}
    left_out = [*map(Path, _NOT_THE_USERS), _OWN_PACKAGE, scratch.resolve()]
    for path in sorted({Path(n).resolve() for n in names if INSTALLED.isdisjoint(Path(n).parts)}):
        is_hidden = any(part.startswith((".", "__pycache__")) for part in path.parts)
        with suppress(OSError):
            if path.is_file() and not is_hidden and not any(map(path.is_relative_to, left_out)):
                digests[str(path)] = _digest(path)


def _digest(path: Path) -> str:
    """Of a large file, the beginning and the size."""
    with path.open("rb") as file:
        content = file.read(limits.MAX_CARRIED_FILE_BYTES) + str(path.stat().st_size).encode()
    return hashlib.sha256(content).hexdigest()[:16]
