"""A run that is submitted to Ray's job server, and goes on when its command goes away."""

import logging
import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from client_ray.cluster.messages import Order, Transcript
from client_ray.cluster.submit import parcel
from client_ray.cluster.submit.finding import Cluster
from client_ray.cluster.submit.tunnel import Tunnel
from client_ray.errors import InputError, RunError
from client_ray.runs.contents import remove_run
from client_ray.runs.files import replacing, write_text

TICKET = "remote.json"
_POLL_SECONDS = 1.0
_COPY_SECONDS = 300.0
"""How often a command that follows a run copies its evaluations home."""
_RECONNECT_SECONDS = 120.0
_FETCH_PATIENCE = 600.0
_ADDRESS_VARIABLES = ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS")


class Ticket(BaseModel, frozen=True):
    """Lies in the local run folder until the results of a submitted run have come back."""

    cluster: Cluster
    name: str
    """The job's id, and its folder on the head."""
    replaces: bool
    """Whether what the local folder holds is an older run, which the first results replace."""


def is_submitted(folder: Path) -> bool:
    return (folder / TICKET).is_file()


class Unreachable(RunError):
    """The job server does not answer."""


class RemoteJob:
    outlives_command = True

    def __init__(self, folder: Path, ticket: Ticket) -> None:
        self.ticket = ticket
        self.transcript = Transcript()
        self._folder = folder
        self._tunnel: Tunnel | None = None
        self._client: Any = None
        self._stopped = False
        self._next_poll = 0.0
        self._last_contact = self._last_copy = time.monotonic()

    @classmethod
    def attach(cls, folder: Path) -> Self:
        """The job that the folder's ticket names, with its present state in `transcript`."""
        try:
            job = cls(folder, Ticket.model_validate_json((folder / TICKET).read_bytes()))
        except ValueError as error:
            raise InputError(f"{folder / TICKET} is damaged: {error}") from None
        try:
            job.refresh()
        except Unreachable as error:
            raise Unreachable(
                f"{error}\nThis run was submitted there, and its results have not come back. "
                f"If they are lost, remove {folder / TICKET} to go on without them."
            ) from None
        return job

    @classmethod
    def submit(cls, cluster: Cluster, order: Order) -> Self:
        name = f"client-ray-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(4)}"
        job = cls(order.folder, Ticket(cluster=cluster, name=name, replaces=order.fresh))
        try:
            with tempfile.TemporaryDirectory() as working_folder, job._server() as client:
                parcel.pack_order(order, Path(working_folder))
                # The ticket comes first, so that no job runs without one.
                write_text(order.folder / TICKET, job.ticket.model_dump_json(indent=2))
                client.submit_job(
                    entrypoint=f"exec python -m client_ray.cluster.submit.job --submitted {name}",
                    submission_id=name,
                    runtime_env={
                        "working_dir": working_folder,
                        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": "30"},
                    },
                )
        except Unreachable as error:
            raise InputError(str(error)) from None
        return job

    def refresh(self) -> None:
        """Bring `transcript` up to date."""
        with self._server() as client:
            info = self._info(client)
            log = client.get_job_logs(self.ticket.name) if info else ""
        self.transcript = Transcript()
        for line in log.split("\n"):
            self.transcript.read(line)
        if info is None or info.status.is_terminal():
            if not log.strip():
                self.transcript.read(info.message if info else "The cluster has forgotten the job.")
            self.transcript.end(self._stopped or (info is not None and info.status == "STOPPED"))
        self._last_contact = time.monotonic()

    def poll(self) -> None:
        time.sleep(0.2)
        if (started := time.monotonic()) < self._next_poll:
            return
        try:
            self.refresh()
            self._next_poll = started + max(_POLL_SECONDS, 10 * (time.monotonic() - started))
            if self.transcript.ending is None and started > self._last_copy + _COPY_SECONDS:
                self._copy_home()
        except Unreachable as error:
            self._next_poll = time.monotonic() + 5
            if time.monotonic() > self._last_contact + _RECONNECT_SECONDS:
                raise Unreachable(
                    f"{error}\nThe run goes on there, and `--resume` finds it again."
                ) from None

    def stop(self) -> None:
        self._stopped = True
        with self._server() as client:
            client.stop_job(self.ticket.name)

    def collect(self) -> None:
        """Fetch the results of a job that has ended. The folder is then a local one again."""
        self._copy_home()
        (self._folder / TICKET).unlink()

    def close(self) -> None:
        self._client = None
        if self._tunnel is not None:
            self._tunnel.close()
            self._tunnel = None

    def _info(self, client: Any) -> Any:
        try:
            return client.get_job_info(self.ticket.name)
        except RuntimeError as error:
            if "status code 404" not in str(error):
                raise
            return None

    def _copy_home(self) -> None:
        self._last_copy = time.monotonic()
        known = [] if self.ticket.replaces else parcel.digests(self._folder)
        command = ["python -m client_ray.cluster.submit.parcel", self.ticket.name, *known]
        with self._server() as client:
            errand = client.submit_job(entrypoint=" ".join(command))
            while not client.get_job_status(errand).is_terminal():
                if time.monotonic() > self._last_copy + _FETCH_PATIENCE:
                    raise TimeoutError("the run's files did not come")
                time.sleep(0.3)
            files = parcel.decode_files(client.get_job_logs(errand))
            with suppress(RuntimeError):
                client.delete_job(errand)
        if self.ticket.replaces:
            if "space.json" not in files:
                return
            remove_run(self._folder)
        for name, content in files.items():
            with replacing(self._folder / name) as file:
                file.write(content)
        self.ticket = self.ticket.model_copy(update={"replaces": False})
        write_text(self._folder / TICKET, self.ticket.model_dump_json(indent=2))

    @contextmanager
    def _server(self) -> Iterator[Any]:
        """Ray's client of the job server. After a failure, the next use connects anew."""
        from ray.exceptions import AuthenticationError

        cluster = self.ticket.cluster
        try:
            if self._client is None:
                if cluster.kind == "launched":
                    self._tunnel = Tunnel(Path(cluster.address))
                self._client = _connect(self._tunnel.url if self._tunnel else cluster.address)
            yield self._client
        except RunError:
            raise
        except (OSError, RuntimeError, AuthenticationError) as error:
            self.close()
            raise Unreachable(f"Cannot reach {cluster.description}: {error}") from None


def _connect(url: str) -> Any:
    from ray.job_submission import JobSubmissionClient

    class Client(JobSubmissionClient):
        def _do_request(self, *arguments: Any, **options: Any) -> Any:
            # Ray's own requests wait for ever on a connection that has gone dead.
            return super()._do_request(*arguments, **{"timeout": (15, 300), **options})

    for logger in ("ray", "ray.dashboard.modules.dashboard_sdk"):
        logging.getLogger(logger).setLevel(logging.ERROR)
    # The client would let these variables overrule its argument.
    hidden = {name: os.environ.pop(name) for name in _ADDRESS_VARIABLES if name in os.environ}
    try:
        return Client(url)
    finally:
        os.environ.update(hidden)
