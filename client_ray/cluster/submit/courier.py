"""Carries a parcel of any size through Ray's job server, in pieces.

A piece goes there as a job's working folder, and comes back as a job's output: the server offers
no other ways. As a program, this module is the errand that handles one piece on the head.
"""

import base64
import io
import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from client_ray.cluster.submit.parcel import pack_results
from client_ray.errors import RunError
from client_ray.runs.files import explain_write_errors, replacing

HEAD_FOLDER = "~/client-ray-runs"
PIECE_BYTES = 32 << 20
"""Ray refuses a request above 100 MiB."""
_ERRAND_SECONDS = 600.0
_ENCLOSED = "enclosed"
_MARK = "client-ray-piece: "


class Courier:
    """Serves the job `name` through Ray's `client`. `say` is told of each piece of many."""

    def __init__(self, client: Any, name: str, say: Callable[[str], None]) -> None:
        self._client, self._name, self._say = client, name, say

    def send_ahead(self, parcel: IO[bytes]) -> bytes:
        """Leave all pieces but the last on the head, and return that one for the job itself."""
        count = math.ceil(parcel.seek(0, io.SEEK_END) / PIECE_BYTES)
        parcel.seek(0)
        for number in range(1, count):
            self._say(f"Sending the run's files: part {number} of {count}.")
            self._errand("keep", enclosed=parcel.read(PIECE_BYTES))
        return parcel.read()

    def submit(self, program: str, enclosed: bytes | None, **options: Any) -> str:
        """Start a Python module with its arguments; return the job's id."""
        environment: dict[str, Any] = {"env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": "30"}}
        with tempfile.TemporaryDirectory() as folder:
            if enclosed is not None:
                Path(folder, _ENCLOSED).write_bytes(enclosed)
                environment["working_dir"] = folder
            entrypoint = f"exec python -m {program}"
            return self._client.submit_job(
                entrypoint=entrypoint, runtime_env=environment, **options
            )

    def fetch(self, known: Iterable[str], parcel: IO[bytes]) -> None:
        """Write to `parcel` the run's files, but for those whose digest is `known`."""
        left, piece = self._errand("pack", enclosed="\n".join(known).encode())
        parcel.write(piece)
        while left:
            self._say(f"Fetching the run's files: {math.ceil(left / 1e6):,} MB to go.")
            left, piece = self._errand(f"read {parcel.tell()}")
            parcel.write(piece)

    def _errand(self, command: str, enclosed: bytes | None = None) -> tuple[int, bytes]:
        """The bytes that are left to fetch, and those that came."""
        errand = self.submit(f"{__name__} {self._name} {command}", enclosed)
        deadline = time.monotonic() + _ERRAND_SECONDS
        while not (info := self._client.get_job_info(errand)).status.is_terminal():
            if time.monotonic() > deadline:
                raise TimeoutError("the head node did not handle the run's files in time")
            time.sleep(0.3)
        output = self._client.get_job_logs(errand)
        with suppress(RuntimeError):
            self._client.delete_job(errand)
        try:
            left, piece = output.partition(_MARK)[2].partition("\n")[0].split(":")
            return int(left), base64.b64decode(piece)
        except ValueError:
            cause = (output or info.message).strip()[-500:]
            raise RunError(f"The head node could not handle the run's files: {cause}") from None


def home_of(name: str) -> Path:
    return Path(HEAD_FOLDER).expanduser() / name


def receive(name: str) -> IO[bytes]:
    """On the head, in the job itself: its whole parcel, which is gone once it is closed."""
    path = _keep(name)
    parcel = path.open("rb")
    path.unlink()
    with suppress(OSError):
        path.parent.rmdir()
    return parcel


def _keep(name: str) -> Path:
    path = home_of(name) / "incoming"
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as parcel:
            parcel.write(Path(_ENCLOSED).read_bytes())
    return path


def _serve(name: str, command: str, offset: str = "0") -> tuple[int, bytes]:
    if command == "keep":
        _keep(name)
        return 0, b""
    path = home_of(name) / "outgoing"
    if command == "pack":
        with replacing(path) as parcel:
            pack_results(path.parent, set(Path(_ENCLOSED).read_text().split()), parcel)
    with path.open("rb") as parcel:
        parcel.seek(int(offset))
        piece = parcel.read(PIECE_BYTES)
        left = path.stat().st_size - parcel.tell()
    if not left:
        path.unlink()
    return left, piece


if __name__ == "__main__":
    bytes_left, content = _serve(*sys.argv[1:])
    print(f"{_MARK}{bytes_left}:{base64.b64encode(content).decode()}")
