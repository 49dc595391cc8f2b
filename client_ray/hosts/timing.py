"""Time the parts of a likelihood once for a whole run, so that all Evaluators cut it alike."""

import contextlib
import gc
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.hosts.problem import describe
from client_ray.space.parameters import Space

TIMED_POINTS = 2
"""A first call pays for what is loaded on first use, so the lesser of two times counts."""
_DISTANCES = (0, 0.001, 0.01, 0.01, 0.1, 0.1, 0.5, 0.5)
"""From the start, in widths. A second call at the same point may find a cache."""
_REMINDER_SECONDS = 60
# As on an Evaluator. With many threads the theory code would look quicker than it is.
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "CUDA_VISIBLE_DEVICES": "",
    "COBAYA_NOMPI": "1",
}


def trial_points(space: Space) -> Iterator[Floats]:
    """Ever further from the start, to be tried until `TIMED_POINTS` of them have worked."""
    rng = np.random.default_rng(0)
    for distance in _DISTANCES:
        point = space.centre + distance * space.widths * rng.standard_normal(space.dimension)
        yield np.clip(point, space.lower, space.upper)


@contextlib.contextmanager
def stopwatch(report: Callable[[float], Any]) -> Iterator[None]:
    """Report the seconds that a step takes, as nearly as possible those on an idle machine.

    That is its CPU time, unless it waits of its own accord, as for a file or another program.
    """
    waits, wall, cpu = _waits(), time.perf_counter(), time.process_time()
    was_collecting = gc.isenabled()
    gc.disable()  # A collection can take a hundred times as long as a cheap step.
    try:
        yield
    finally:
        report(time.perf_counter() - wall if _waits() > waits else time.process_time() - cpu)
        if was_collecting:
            gc.enable()


def _waits() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_nvcsw


def in_own_process(subject: str, measure: Callable[..., Any], *arguments: Any) -> Any:
    """`measure(*arguments, scratch)`, where a crash is contained; InputError with the cause."""
    with tempfile.TemporaryDirectory(prefix="client-ray-") as folder:
        scratch = Path(folder)
        (scratch / "task").write_bytes(pickle.dumps(partial(measure, *arguments)))
        status = _run(subject, scratch)
        if not (scratch / "result").exists():
            last = " ".join((scratch / "log").read_text(errors="replace").split())[-1000:]
            raise InputError(f"{subject} ended its process with the status {status}: {last}")
        result = pickle.loads((scratch / "result").read_bytes())
    if isinstance(result, InputError):
        raise result
    return result


def _run(subject: str, scratch: Path) -> int:
    paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with (scratch / "log").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-Pm", __name__, str(scratch)],
            env=os.environ | _ENVIRONMENT | paths,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        while process.returncode is None:
            print(f"Timing {subject} at two points.", file=sys.stderr, flush=True)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_REMINDER_SECONDS)
    finally:
        process.kill()
    return process.wait()


def _main(scratch: Path) -> None:
    try:
        result = pickle.loads((scratch / "task").read_bytes())(scratch)
    except (Exception, SystemExit) as error:
        result = InputError(str(error) if isinstance(error, InputError) else describe(error))
    (scratch / "result").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
