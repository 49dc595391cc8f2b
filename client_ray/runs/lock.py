"""One run a folder. The kernel frees the lock of a process that dies."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from client_ray.errors import InputError

COMMAND_LOCK = ".lock"
"""Held by the command that runs, from before Ray starts."""
DRIVER_LOCK = ".driver-lock"
"""Held by the Driver, which may outlive a killed command by a moment."""
_GLANCE_SECONDS = 0.2
"""Longer than another `is_locked` holds the lock."""


@contextmanager
def hold_lock(folder: Path, name: str = COMMAND_LOCK, patience: float = 1.0) -> Iterator[None]:
    """Hold a lock of `folder`, which is made if need be; InputError after `patience` seconds."""
    with ExitStack() as held:
        try:
            held.enter_context(_locked(folder / name, patience))
        except Timeout:
            raise InputError(
                f"Another run is using {folder}. Follow it with `client-ray status`, "
                "or end it with `client-ray stop`."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write to the folder {folder}: {error.strerror}.") from None
        yield


def is_locked(folder: Path) -> bool:
    """Whether a live command is running in `folder`."""
    try:
        if (folder / COMMAND_LOCK).exists():
            with _locked(folder / COMMAND_LOCK, _GLANCE_SECONDS):
                pass
    except OSError as error:
        return isinstance(error, Timeout)
    return False


@contextmanager
def _locked(path: Path, patience: float) -> Iterator[None]:
    with FileLock(path, timeout=patience):
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
