"""Carries a parcel of any size to and from the head, through Ray's job server.

It goes there in pieces, each a job's working folder, and comes back as a file that Ray serves.
As a program, this module is the errand that does the head's part.
"""

import io
import math
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from client_ray.cluster.submit.parcel import pack_results
from client_ray.errors import RunError
from client_ray.runs.files import explain_write_errors

HEAD_FOLDER = "~/client-ray-runs"
PIECE_BYTES = 32 << 20
"""Ray refuses a request above 100 MiB."""
_ERRAND_SECONDS = 600.0
_STOP_SECONDS = 30
_ENCLOSED = "enclosed"
_KEPT = re.compile("Kept the piece")
_OFFER = re.compile(r"Serving (?P<file>\S+) on the node (?P<node>\w+)\.")


class Courier:
    """Serves the job `name` through a `client.Client`. `say` is told of each piece of many."""

    def __init__(self, client: Any, name: str, say: Callable[[str], None]) -> None:
        self._client, self._name, self._say = client, name, say

    def send_ahead(self, parcel: IO[bytes]) -> bytes:
        """Leave all pieces but the last on the head, and return that one for the job itself."""
        count = math.ceil(parcel.seek(0, io.SEEK_END) / PIECE_BYTES)
        parcel.seek(0)
        for number in range(1, count):
            self._say(f"Sending the run's files: part {number} of {count}.")
            self._dismiss(self._errand("keep", parcel.read(PIECE_BYTES), _KEPT)[0])
        return parcel.read()

    def submit(self, program: str, enclosed: bytes, **options: Any) -> str:
        """Start a Python module with its arguments; return the job's id."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _ENCLOSED).write_bytes(enclosed)
            variables = {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)}
            environment = {"env_vars": variables, "working_dir": folder}
            return self._client.submit_job(
                entrypoint=f"exec python -m {program}", runtime_env=environment, **options
            )

    def fetch(self, known: Iterable[str], parcel: IO[bytes]) -> None:
        """Write to `parcel` the run's files, but for those whose digest is `known`."""
        errand, offer = self._errand("offer", "\n".join(known).encode(), _OFFER)
        self._client.download(offer["node"], offer["file"], parcel)
        self._dismiss(errand)

    def _errand(
        self, command: str, enclosed: bytes, answer: re.Pattern[str]
    ) -> tuple[str, re.Match[str]]:
        """The id of a new job, once it has printed `answer`."""
        errand = self.submit(f"{__name__} {command} {self._name}", enclosed)
        deadline = time.monotonic() + _ERRAND_SECONDS
        while time.monotonic() < deadline:
            info = self._client.get_job_info(errand)
            output = self._client.get_job_logs(errand)
            if match := answer.search(output):
                return errand, match
            if info.status.is_terminal():
                cause = (output or info.message).strip()[-500:]
                raise RunError(f"The head node could not handle the run's files: {cause}")
            time.sleep(0.3)
        raise TimeoutError("the head node did not handle the run's files in time")

    def _dismiss(self, errand: str) -> None:
        self._client.stop_job(errand)
        deadline = time.monotonic() + _STOP_SECONDS
        while time.monotonic() < deadline:
            if self._client.get_job_status(errand).is_terminal():
                self._client.delete_job(errand)
                return
            time.sleep(0.1)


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


def _offer(name: str) -> None:
    """Serve the results until stopped, or for a while. A download that has begun outlasts that."""
    import ray

    session = ray.init("auto", log_to_driver=False).address_info  # type: ignore[attr-defined]
    ray.shutdown()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    home = home_of(name)
    home.parent.mkdir(exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=home.parent, prefix="results-", suffix=".zip") as parcel:
        pack_results(home, set(Path(_ENCLOSED).read_text().split()), parcel)
        parcel.flush()
        # Ray serves what is linked from this folder, which may itself have little room.
        link = Path(session["session_dir"], "logs", Path(parcel.name).name)
        try:
            link.symlink_to(parcel.name)
            print(f"Serving {link.name} on the node {session['node_id']}.", flush=True)
            time.sleep(_ERRAND_SECONDS)
        finally:
            link.unlink(missing_ok=True)


if __name__ == "__main__":
    if sys.argv[1] == "keep":
        _keep(sys.argv[2])
        print("Kept the piece.")
    else:
        _offer(sys.argv[2])
