"""Run folders as zip files, to and from a head node that shares no file system with us."""

import hashlib
import pickle
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from client_ray.cluster.messages import Order
from client_ray.errors import RunError
from client_ray.runs.contents import STATE, run_files
from client_ray.runs.files import replacing

_NOT_FOR_REUSE = ("chains/",)


def pack_order(order: Order, parcel: IO[bytes]) -> None:
    """Write `order`, with the files that it goes on from."""
    with _packing(parcel) as archive:
        archive.writestr("order", pickle.dumps(order))
        for name, content in () if order.fresh else _contents(order.folder):
            archive.writestr(f"run/{name}", content)
        for name, content in _contents(order.reuse) if order.reuse else ():
            if not name.startswith(_NOT_FOR_REUSE):
                archive.writestr(f"reuse/{name}", content)


def unpack_order(parcel: IO[bytes], home: Path) -> Order:
    """On the head: the order, with its files in the folder `home`."""
    with zipfile.ZipFile(parcel) as archive:
        order: Order = pickle.loads(archive.read("order"))
        for member in archive.namelist():
            if member != "order":
                with replacing(home / member) as file:
                    file.write(archive.read(member))
    return replace(order, folder=home / "run", reuse=order.reuse and home / "reuse")


def digests(folder: Path) -> list[str]:
    """A short name for each file of the run as it is now."""
    return [_digest(name, content) for name, content in _contents(folder)]


def pack_results(home: Path, known: Collection[str], parcel: IO[bytes]) -> None:
    """On the head: write the files of the run in `home`, but for those with a `known` digest."""
    with _packing(parcel) as archive:
        for name, content in _contents(home / "run"):
            if _digest(name, content) not in known:
                archive.writestr(name, content)


def open_results(parcel: IO[bytes]) -> zipfile.ZipFile:
    """The run's files, whole, and in the order in which to write them."""
    try:
        archive = zipfile.ZipFile(parcel)
        if damaged := archive.testzip():
            raise zipfile.BadZipFile(damaged)
    except zipfile.BadZipFile as error:
        raise RunError(f"The run's files were damaged on their way here: {error}") from None
    for name in archive.namelist():
        if not any(Path("/", name).match(f"/{pattern}") for pattern in STATE) or name[0] == "/":
            raise RunError(f"The head node sent {name}, which is no file of a run.")
    return archive


def _packing(parcel: IO[bytes]) -> zipfile.ZipFile:
    return zipfile.ZipFile(parcel, "w", zipfile.ZIP_DEFLATED, compresslevel=1)


def _contents(folder: Path) -> Iterator[tuple[str, bytes]]:
    for pattern in STATE:
        for path in run_files(folder, [pattern]):
            with suppress(FileNotFoundError):
                yield path.relative_to(folder).as_posix(), path.read_bytes()


def _digest(name: str, content: bytes) -> str:
    return hashlib.sha256(name.encode() + content).hexdigest()[:20]
