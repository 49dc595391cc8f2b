"""Take a run folder, hand an Order to a cluster, and follow it to its end."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from client_ray.cluster.messages import Ending, GridOrder, Order, Progress
from client_ray.cluster.submit import control
from client_ray.cluster.submit.finding import find_cluster
from client_ray.cluster.submit.local import LocalJob
from client_ray.cluster.submit.luggage import list_files
from client_ray.cluster.submit.remote import RemoteJob
from client_ray.cluster.submit.signals import Terminated
from client_ray.cluster.submit.ticket import is_submitted
from client_ray.errors import InputError, Stopped
from client_ray.runs.lock import hold_lock

_STOP_PATIENCE = 20.0
"""Seconds after which a local run that was asked to stop is killed, which loses no stored row."""


class Watcher:
    """Is told how a run goes. This one keeps it to itself."""

    def say(self, text: str) -> None:
        pass

    def show(self, progress: Progress) -> None:
        """Called several times a second, changed or not, so that a long wait can be shown."""


def launch(
    folder: Path,
    plan: Callable[[], Order | GridOrder | None],
    address: str | None,
    watcher: Watcher,
    rejoin: bool = False,
) -> None:
    """Carry out the Order that `plan` gives, if any, once the folder is ours and up to date.

    With `rejoin`, a run that was submitted from this folder is followed instead.
    """
    with _taken(folder):
        if is_submitted(folder) and _settle_submitted(folder, address, watcher, rejoin):
            return
        if (order := plan()) is None:
            return
        cluster = find_cluster(address)
        watcher.say(f"Running on {cluster.description}.")
        orders = [order] if isinstance(order, Order) else order.jobs.values()
        if copied := list_files(*(one.spec for one in orders if one.verify is None)):
            watcher.say(copied)
        job: LocalJob | RemoteJob
        if cluster.is_remote:
            job = RemoteJob.submit(cluster, order, watcher.say)
        else:
            job = LocalJob(cluster, order)
        with closing(job):
            if job.outlives_command:
                watcher.say("The run is submitted, and goes on if this command goes away.")
            _follow(job, folder, watcher).check()


@contextmanager
def _taken(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, and leave no empty folder behind."""
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with hold_lock(folder):
            control.clear(folder)
            try:
                yield
            finally:
                control.clear(folder)
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _settle_submitted(folder: Path, address: str | None, watcher: Watcher, rejoin: bool) -> bool:
    """Deal with a run that was submitted earlier; True if that is all there is to do."""
    with closing(RemoteJob.attach(folder, address, watcher.say)) as job:
        where, ending = job.ticket.cluster.description, job.transcript.ending
        if ending is not None:
            watcher.say(f"Fetching what the run left on {where}.")
            job.collect()
            return rejoin and ending.kind == "finished"
        if not rejoin:
            raise InputError(
                f"Another run is using {folder}, on {where}. Follow it with `--resume`, "
                "or end it with `client-ray stop`."
            )
        watcher.say(f"Following the run that is under way on {where}.")
        _follow(job, folder, watcher).check()
        return True


def _follow(job: LocalJob | RemoteJob, folder: Path, watcher: Watcher) -> Ending:
    """Ctrl-C stops the run cleanly before it is passed on; a second one does not wait."""
    try:
        return _wait(job, folder, watcher, stop=False)
    except KeyboardInterrupt as interruption:
        if job.outlives_command and isinstance(interruption, Terminated):
            raise Stopped("The run goes on on the cluster. `--resume` finds it again.") from None
        _wait(job, folder, watcher, stop=True)
        raise


def _wait(job: LocalJob | RemoteJob, folder: Path, watcher: Watcher, stop: bool) -> Ending:
    shown, stopped_at = None, None
    while job.transcript.ending is None:
        if stopped_at is None and (stop or control.stop_is_requested(folder)):
            stopped_at = time.monotonic()
            job.stop()
        if (
            stopped_at
            and not job.outlives_command
            and time.monotonic() > stopped_at + _STOP_PATIENCE
        ):
            return Ending(kind="stopped")
        job.poll()
        if job.transcript.progress != shown:
            shown = job.transcript.progress
            control.publish_progress(folder, shown)
        watcher.show(job.transcript.progress)
    if isinstance(job, RemoteJob):
        job.collect()
    return job.transcript.ending
