"""The program that connects to Ray, starts the Driver, and prints its messages.

It is a process of its own, started by `local` or by Ray's job server, because Ray takes over
the signals, process group and environment of whoever calls `ray.init`. SIGTERM stops the run.
"""

import argparse
import ctypes
import logging
import os
import pickle
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NoReturn

import psutil
import ray

from client_ray.cluster.actors.grid import GridRunner
from client_ray.cluster.actors.handle import DriverHandle
from client_ray.cluster.machines import growth_of
from client_ray.cluster.messages import Company, Ending, GridOrder, Order, Progress, encode
from client_ray.cluster.processes import allowed_cpus, kill_descendants
from client_ray.cluster.submit import courier
from client_ray.cluster.submit.parcel import unpack_order
from client_ray.cluster.submit.release import refuse_other_source
from client_ray.errors import InputError, RunError

_PRIVATE_OBJECT_STORE = 1 << 29
_PR_SET_CHILD_SUBREAPER = 36
_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}
_START_ATTEMPTS = 5


def conduct(order: Order | GridOrder, address: str, terse: bool) -> Ending:
    """Carry out `order`. With `terse`, a run of any length prints a few thousand lines."""
    connect(address)
    stop, growth = threading.Event(), growth_of(address)
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    work = (
        DriverHandle(growth).start(order, Company())
        if isinstance(order, Order)
        else GridRunner(order, growth)
    )
    said, started, quiet_until = Progress(), time.monotonic(), 0.0
    while True:
        time.sleep(0.25)
        ending, progress, now = work.poll(stop.is_set()), work.progress, time.monotonic()
        is_news = (progress.iterations, progress.notes) != (said.iterations, said.notes)
        if progress != said and (now >= quiet_until or is_news):
            print(encode(said := progress), flush=True)
            quiet_until = now + terse * max(1.0, (now - started) / 1000)
        if ending:
            return ending


def connect(address: str) -> None:
    # Bytecode is the same throughout a minor version, but Ray would ask for the same patch.
    os.environ.setdefault("RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL", "minor")
    if address == "local":
        return _start_private_ray()
    try:
        ray.init(address, **_QUIET)
    except ConnectionError as error:
        raise InputError(f"Cannot connect to Ray at {address}: {error}") from None
    except RuntimeError as error:
        if "Version mismatch" not in str(error):
            raise
        raise InputError(f"Use the same Python and Ray as the cluster. {error}") from None


def _start_private_ray() -> None:
    """Try several times, since a busy machine or a cold disk can miss Ray's fixed time limits.

    The raylet aborts unless its Python agents report their ports within 15 s, and `ray.init` gives
    the raylet 30 s. Neither has a setting, and `ray.init` cannot be told the ports.
    """
    options: dict[str, Any] = {"include_dashboard": False, "_temp_dir": os.environ["RAY_TMPDIR"]}
    # Ray heeds a container's quota, but not the CPUs that a batch job is bound to.
    if allowed_cpus() != os.cpu_count():
        options["num_cpus"] = allowed_cpus()
    if sys.platform == "darwin":
        options["num_gpus"] = 0  # Ray counts Apple's chips, for which XLA cannot compile.
    for attempt in range(1, _START_ATTEMPTS + 1):
        if attempt > 1:
            doing = f"starting Ray again (attempt {attempt} of {_START_ATTEMPTS})"
            print(encode(Progress(doing=doing)), flush=True)
        try:
            ray.init("local", object_store_memory=_PRIVATE_OBJECT_STORE, **options, **_QUIET)
            return
        except Exception as error:  # Ray's time-out has no class of its own.
            cause = error
            ray.shutdown()
            _end_descendants()
    raise RunError(f"Ray did not start in {_START_ATTEMPTS} attempts. Its last word: {cause}")


def _end_descendants() -> None:
    while descendants := kill_descendants(psutil.Process()):
        if psutil.wait_procs(descendants, timeout=5)[1]:
            break


def _vanish(scratch: Path) -> NoReturn:
    """End this process and all that it started. The run folder is safe at any instant."""
    _end_descendants()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _vanish_with_command(scratch: Path) -> None:
    """The command holds our standard input open for as long as it lives."""
    os.read(0, 1)
    _vanish(scratch)


def main(
    conduct: Callable[[Any, str, bool], Ending] = conduct,
    unpack: Callable[[IO[bytes], Path], Any] = unpack_order,
) -> None:
    """Another kind of job, such as a sweep, brings its own `conduct` and `unpack`."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--address", default="auto")
    parser.add_argument("--scratch", type=Path, help="folder with the order of a local command")
    parser.add_argument("--submitted", help="name of a job whose parcel a Courier brings")
    parser.add_argument("--source", help="digest of the code that submitted it")
    arguments = parser.parse_args()
    if scratch := arguments.scratch:
        if sys.platform == "linux":
            # Orphans of Ray's processes then come to us, and can be ended too.
            ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1)
        threading.Thread(target=_vanish_with_command, args=[scratch], daemon=True).start()
    try:
        if scratch:
            order = pickle.loads((scratch / "order").read_bytes())
        else:
            with courier.receive(arguments.submitted) as parcel:
                refuse_other_source(arguments.source)
                order = unpack(parcel, courier.home_of(arguments.submitted))
        ending = conduct(order, arguments.address, not scratch)
    except Exception as error:
        ending = Ending.of(error)
    with suppress(BrokenPipeError):
        print(encode(ending), flush=True)
    if scratch:
        if arguments.address != "local":
            ray.shutdown()
        _vanish(scratch)
    sys.exit(ending.kind not in ("finished", "stopped"))


if __name__ == "__main__":
    main()
