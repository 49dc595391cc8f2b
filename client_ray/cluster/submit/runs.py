"""Start, resume, refine, inspect and stop runs: what the commands do, without their display."""

import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from client_ray.cluster.messages import Ending, Order, Progress
from client_ray.cluster.submit import control
from client_ray.cluster.submit.launch import Watcher, launch
from client_ray.cluster.submit.planning import plan_fresh, plan_resume, refuse_both, stored_input
from client_ray.cluster.submit.remote import RemoteJob
from client_ray.cluster.submit.ticket import is_submitted
from client_ray.errors import RunError
from client_ray.hosts.inputs import Input
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.grid import holds_grid
from client_ray.runs.lock import hold_lock, is_locked
from client_ray.settings import resolve_settings

_STOP_PATIENCE = 120.0


def default_folder(given: Input) -> Path:
    return Path("runs") / given.name


def start_run(
    given: Input,
    path: Path,
    chosen: Mapping[str, Any],
    watcher: Watcher,
    *,
    resume: bool = False,
    force: bool = False,
    address: str | None = None,
) -> RunFolder:
    """Run until the loop ends. `chosen` holds the settings that win over the input's."""
    refuse_both(resume, force)
    resolve_settings(given.settings, chosen)
    path = path.absolute()

    def plan() -> Order | None:
        if resume and holds_run(path):
            return plan_resume(RunFolder(path), given, chosen, watcher)
        return plan_fresh(path, given, chosen, force)

    launch(path, plan, address, watcher, rejoin=resume)
    return RunFolder(path)


def refine_run(
    folder: RunFolder,
    chosen: Mapping[str, Any],
    watcher: Watcher,
    *,
    packages_path: Path | None = None,
    montepython: Path | None = None,
    address: str | None = None,
) -> RunFolder:
    """Go on with the input that the folder holds, under the settings in `chosen`."""
    given = stored_input(folder, packages_path, montepython)
    launch(
        folder.path,
        lambda: plan_resume(RunFolder(folder.path), given, chosen, watcher),
        address,
        watcher,
    )
    return RunFolder(folder.path)


def commanded(path: Path) -> Path:
    """The folder whose command runs `path`: its own or, for a job, that of a running grid."""
    parent = path.absolute().parent
    return parent if holds_grid(parent) and (is_locked(parent) or is_submitted(parent)) else path


def inspect_run(path: Path, address: str | None = None) -> Progress | Ending | None:
    """The Progress of a live run; the Ending of a submitted one, now fetched; or else None."""
    if is_locked(path):
        return control.read_progress(path)
    if not is_submitted(path):
        return None
    with hold_lock(path), closing(RemoteJob.attach(path, address)) as job:
        if job.transcript.ending is not None:
            job.collect()
        return job.transcript.ending or job.transcript.progress


def stop_run(path: Path, address: str | None = None) -> bool:
    """Stop the run in `path` and wait until it can be resumed. False if none was running."""
    deadline = time.monotonic() + _STOP_PATIENCE
    was_running = is_locked(path)
    while is_locked(path):
        control.request_stop(path)
        _pause(deadline)
    control.clear(path)
    if is_submitted(path):
        with hold_lock(path), closing(RemoteJob.attach(path, address)) as job:
            if job.transcript.ending is None:
                was_running = True
                job.stop()
            while job.transcript.ending is None:
                _pause(deadline)
                job.poll()
            job.collect()
    return was_running


def _pause(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise RunError(f"The run was asked to stop, but has not within {_STOP_PATIENCE:.0f} s.")
    time.sleep(0.2)
