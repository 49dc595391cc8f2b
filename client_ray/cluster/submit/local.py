"""A run whose Driver is on this machine, and which ends with the command that started it."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import psutil

from client_ray.cluster.messages import Transcript
from client_ray.cluster.private import make_scratch, private_environment
from client_ray.cluster.processes import kill_descendants
from client_ray.cluster.submit.finding import Cluster
from client_ray.runs.files import explain_write_errors


class LocalJob:
    outlives_command = False
    program = "client_ray.cluster.submit.job"
    """The module that is started, and that unpickles the order."""

    def __init__(self, cluster: Cluster, order: object) -> None:
        self.transcript = Transcript()
        self._stopped = False
        self._scratch = make_scratch()
        environment = {**os.environ, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
        environment.pop("RAY_ADDRESS", None)
        with explain_write_errors(self._scratch):
            (self._scratch / "order").write_bytes(pickle.dumps(order))
            if cluster.kind == "private":
                environment |= private_environment(self._scratch)
        if cluster.address.startswith("127."):
            environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        options = [f"--address={cluster.address}", f"--scratch={self._scratch}"]
        # In a process group of its own, Ctrl-C reaches it only through `stop`. It starts away
        # from the user's scripts, which Ray would put on the import path of all its workers.
        self._process = psutil.Popen(
            [sys.executable, "-m", self.program, *options],
            cwd=self._scratch,
            env=_with_absolute_import_path(environment),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            process_group=0,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def poll(self) -> None:
        self._reader.join(0.2)
        if self._process.poll() is not None:
            self._reader.join(1)
            self.transcript.end(self._stopped)

    def stop(self) -> None:
        self._stopped = True
        with suppress(psutil.NoSuchProcess):
            self._process.terminate()

    def close(self) -> None:
        self._process.stdin.close()
        with suppress(psutil.TimeoutExpired):
            self._process.wait(timeout=5)
        # What is left if the job itself was killed, or is stuck.
        kill_descendants(self._process)
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _read(self) -> None:
        with self._process.stdout as output:
            for line in output:
                self.transcript.read(line.decode(errors="replace"))


def _with_absolute_import_path(environment: dict[str, str]) -> dict[str, str]:
    if paths := environment.get("PYTHONPATH"):
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, paths.split(os.pathsep)))
    return environment
