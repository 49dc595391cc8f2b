"""Hands a sweep to the cluster that a run would take, and stores each trial as it ends."""

import pickle
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial

from pydantic import ValidationError

from client_ray.cluster.submit.finding import find_cluster
from client_ray.cluster.submit.launch import Watcher
from client_ray.cluster.submit.local import LocalJob
from client_ray.cluster.submit.remote import RemoteJob
from client_ray.cluster.submit.signals import Terminated
from client_ray.cluster.submit.ticket import is_submitted
from client_ray.errors import Stopped
from client_ray.runs.folder import RunFolder
from client_ray.tuning.folder import SweepFolder
from client_ray.tuning.search import next_trial
from client_ray.tuning.stored import StoredEvaluations
from client_ray.tuning.sweep import Sweep
from client_ray.tuning.trials import Trial

_PROGRAM = "client_ray.tuning.job"
_LONGEST_SILENCE = 60.0


@dataclass(frozen=True)
class SweepOrder:
    """All that the job needs, so that no node has to see the user's folders."""

    sweep: Sweep
    stored: StoredEvaluations | None
    ended: list[Trial]


class SweepWatcher(Watcher):
    def trial_ended(self, trial: Trial) -> None:
        pass


class _LocalSweep(LocalJob):
    program = _PROGRAM


class _RemoteSweep(RemoteJob):
    program = _PROGRAM

    def _copy_home(self) -> None:
        """The trials come in the job's output, and there are no other files."""


def run_sweep(
    sweep: Sweep, folder: SweepFolder, address: str | None, watcher: SweepWatcher
) -> None:
    """Run the trials that `folder` lacks. The caller holds its lock."""
    if is_submitted(folder.path):
        with closing(_RemoteSweep.attach(folder.path, address)) as earlier:
            watcher.say(f"Following the sweep on {earlier.ticket.cluster.description}.")
            _follow(earlier, folder, watcher)
    if next_trial(sweep, folder.trials) is None:
        return
    stored = StoredEvaluations.of(RunFolder(sweep.run)) if sweep.run else None
    order, cluster = SweepOrder(sweep, stored, folder.trials), find_cluster(address)
    watcher.say(f"Running on {cluster.description}.")
    job: LocalJob | RemoteJob
    if cluster.is_remote:
        job = _RemoteSweep.hand_in(cluster, folder.path, partial(pickle.dump, order), watcher.say)
        watcher.say("The sweep is submitted, and goes on if this command goes away.")
    else:
        job = _LocalSweep(cluster, order)
    with closing(job):
        _follow(job, folder, watcher)
    if job.transcript.ending:
        job.transcript.ending.check()


def _follow(job: LocalJob | RemoteJob, folder: SweepFolder, watcher: SweepWatcher) -> None:
    """On Ctrl-C a local job needs no notice: it ends as it is closed, and holds no state."""
    try:
        _wait(job, folder, watcher)
    except KeyboardInterrupt as interruption:
        if not job.outlives_command:
            raise
        if isinstance(interruption, Terminated):
            raise Stopped("The sweep goes on on the cluster. `--resume` finds it again.") from None
        job.stop()
        _wait(job, folder, watcher)
        raise


def _wait(job: LocalJob | RemoteJob, folder: SweepFolder, watcher: SweepWatcher) -> None:
    read, notes, spoke = 0, job.transcript.progress.notes, time.monotonic()
    while True:
        ended = job.transcript.ending is not None
        for line in job.transcript.records[read:]:
            # The last line of a job's log may be half written; the next look finds it whole.
            with suppress(ValidationError):
                if folder.add(trial := Trial.model_validate_json(line)):
                    watcher.trial_ended(trial)
                    spoke = time.monotonic()
                read += 1
        if job.transcript.progress.notes != notes:
            watcher.say("\n".join(notes := job.transcript.progress.notes))
        if ended:
            break
        if time.monotonic() > spoke + _LONGEST_SILENCE:
            watcher.say("Waiting for a trial to end, or for the CPUs or GPUs that it needs.")
            spoke = time.monotonic()
        job.poll()
    if isinstance(job, RemoteJob):
        job.collect()
