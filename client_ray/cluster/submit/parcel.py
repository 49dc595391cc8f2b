"""Run folders as zip files, to and from a head node that shares no file system with us."""

import hashlib
import pickle
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from client_ray.cluster.messages import GridOrder, Order
from client_ray.errors import RunError
from client_ray.runs.contents import STATE, run_files
from client_ray.runs.files import replacing
from client_ray.runs.grid import GRID_FILE, holds_grid

_NOT_FOR_REUSE = ("chains/",)
_OF_A_GRID = (*(f"*/{pattern}" for pattern in STATE), GRID_FILE)


def pack_order(order: Order | GridOrder, parcel: IO[bytes]) -> None:
    """Write `order`, with the files that it goes on from."""
    jobs = [order] if isinstance(order, Order) else list(order.jobs.values())
    with _packing(parcel) as archive:
        archive.writestr("order", pickle.dumps(order))
        is_fresh = isinstance(order, Order) and order.fresh
        for name, content in () if is_fresh else _contents(order.folder):
            archive.writestr(f"run/{name}", content)
        for reuse in {job.reuse for job in jobs if job.reuse}:
            for name, content in _contents(reuse):
                if not name.startswith(_NOT_FOR_REUSE):
                    archive.writestr(f"{_place_of(reuse)}/{name}", content)


def unpack_order(parcel: IO[bytes], home: Path) -> Order | GridOrder:
    """On the head: the order, with its files in the folder `home`."""
    with zipfile.ZipFile(parcel) as archive:
        order: Order | GridOrder = pickle.loads(archive.read("order"))
        for member in archive.namelist():
            if member != "order":
                with replacing(home / member) as file:
                    file.write(archive.read(member))

    def moved(job: Order, folder: Path) -> Order:
        return replace(job, folder=folder, reuse=job.reuse and home / _place_of(job.reuse))

    run = home / "run"
    if isinstance(order, Order):
        return moved(order, run)
    return GridOrder(run, {name: moved(job, run / name) for name, job in order.jobs.items()})


def _place_of(reuse: Path) -> str:
    return f"reuse-{_digest(str(reuse), b'')}"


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
        is_known = any(Path("/", name).match(f"/{pattern}") for pattern in (*STATE, *_OF_A_GRID))
        if not is_known or name[0] in "/.":
            raise RunError(f"The head node sent {name}, which is no file of a run.")
    return archive


def _packing(parcel: IO[bytes]) -> zipfile.ZipFile:
    return zipfile.ZipFile(parcel, "w", zipfile.ZIP_DEFLATED, compresslevel=1)


def _contents(folder: Path) -> Iterator[tuple[str, bytes]]:
    for pattern in _OF_A_GRID if holds_grid(folder) else STATE:
        for path in run_files(folder, [pattern]):
            with suppress(FileNotFoundError):
                yield path.relative_to(folder).as_posix(), path.read_bytes()


def _digest(name: str, content: bytes) -> str:
    return hashlib.sha256(name.encode() + content).hexdigest()[:20]
