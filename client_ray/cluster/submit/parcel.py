"""Run folders on their way to and from a head node that shares no file system with us.

They go there as a job's working folder. They come back as the output of a small job, which is
the only way back that Ray's job server offers. As a program, this module is that job.
"""

import base64
import hashlib
import io
import pickle
import sys
import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from client_ray.cluster.messages import Order
from client_ray.errors import RunError
from client_ray.runs.contents import STATE, run_files
from client_ray.runs.files import replacing

HEAD_FOLDER = "~/client-ray-runs"
_PARCEL = "parcel"
_MARK = "client-ray-files: "
_NOT_FOR_REUSE = ("chains/",)


def pack_order(order: Order, destination: Path) -> None:
    """Put `order` into the folder `destination`, with the files that it goes on from."""
    with zipfile.ZipFile(destination / _PARCEL, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("order", pickle.dumps(order))
        for name, content in () if order.fresh else _contents(order.folder):
            archive.writestr(f"run/{name}", content)
        for name, content in _contents(order.reuse) if order.reuse else ():
            if not name.startswith(_NOT_FOR_REUSE):
                archive.writestr(f"reuse/{name}", content)


def unpack_order(name: str) -> Order:
    """On the head: the order in the working folder, with its files in a place that lasts."""
    home = Path(HEAD_FOLDER).expanduser() / name
    with zipfile.ZipFile(_PARCEL) as archive:
        order: Order = pickle.loads(archive.read("order"))
        for member in archive.namelist():
            if member != "order":
                with replacing(home / member) as file:
                    file.write(archive.read(member))
    return replace(order, folder=home / "run", reuse=order.reuse and home / "reuse")


def digests(folder: Path) -> list[str]:
    """A short name for each file of the run as it is now."""
    return [_digest(name, content) for name, content in _contents(folder)]


def encode_files(folder: Path, known: Collection[str]) -> str:
    """One line of text with the run's files, but for those whose digest is `known`."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in _contents(folder):
            if _digest(name, content) not in known:
                archive.writestr(name, content)
    return _MARK + base64.b64encode(buffer.getvalue()).decode()


def decode_files(output: str) -> dict[str, bytes]:
    """The files in a job's `output`, in the order in which to write them."""
    line = output.partition(_MARK)[2].partition("\n")[0]
    try:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(line))) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
    except (ValueError, zipfile.BadZipFile):
        raise RunError(f"The head node did not send the run's files: {output[-500:]}") from None
    for name in files:
        if not any(Path("/", name).match(f"/{pattern}") for pattern in STATE) or name[0] == "/":
            raise RunError(f"The head node sent {name}, which is no file of a run.")
    return files


def _contents(folder: Path) -> Iterator[tuple[str, bytes]]:
    for pattern in STATE:
        for path in run_files(folder, [pattern]):
            with suppress(FileNotFoundError):
                yield path.relative_to(folder).as_posix(), path.read_bytes()


def _digest(name: str, content: bytes) -> str:
    return hashlib.sha256(name.encode() + content).hexdigest()[:20]


if __name__ == "__main__":
    print(encode_files(Path(HEAD_FOLDER).expanduser() / sys.argv[1] / "run", sys.argv[2:]))
