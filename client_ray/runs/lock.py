"""One run a folder. The kernel frees the lock of a process that dies."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from client_ray.errors import InputError

COMMAND_LOCK = ".lock"
"""Held by the command that runs, from before Ray starts."""
DRIVER_LOCK = ".driver-lock"
"""Held by the Driver, which may outlive a killed command by a moment."""


@contextmanager
def hold_lock(folder: Path, name: str = COMMAND_LOCK, patience: float = 1.0) -> Iterator[None]:
    """Hold a lock of `folder`, which is made if need be; InputError after `patience` seconds."""
    deadline = time.monotonic() + patience
    while (descriptor := _acquire(folder / name)) is None:
        if time.monotonic() > deadline:
            raise InputError(
                f"Another run is using {folder}. Follow it with `client-ray status`, "
                "or end it with `client-ray stop`."
            )
        time.sleep(0.05)
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / name).unlink()
        os.close(descriptor)


def is_locked(folder: Path) -> bool:
    """Whether a live command is running in `folder`."""
    try:
        descriptor = os.open(folder / COMMAND_LOCK, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not _try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _acquire(path: Path) -> int | None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write to the folder {path.parent}: {error.strerror}.") from None
    # The last holder may have removed the file since it was opened.
    with suppress(FileNotFoundError):
        if _try_lock(descriptor, fcntl.LOCK_EX) and _is_at(descriptor, path):
            return descriptor
    os.close(descriptor)
    return None


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        # Some parallel file systems have no locks, which must not make them unusable.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def _is_at(descriptor: int, path: Path) -> bool:
    return os.path.samestat(os.fstat(descriptor), path.stat())
