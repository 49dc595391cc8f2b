"""A run that is submitted to Ray's job server, and goes on when its command goes away."""

import logging
import os
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

from pydantic import BaseModel

from client_ray.cluster.messages import Order, Transcript
from client_ray.cluster.submit import parcel
from client_ray.cluster.submit.courier import Courier
from client_ray.cluster.submit.finding import Cluster
from client_ray.cluster.submit.tunnel import Tunnel
from client_ray.errors import InputError, RunError
from client_ray.runs.contents import remove_run
from client_ray.runs.files import explain_write_errors, replacing, write_text

Say = Callable[[str], None]
TICKET = "remote.json"
_POLL_SECONDS = 1.0
_COPY_SECONDS = 300.0
"""How often a command that follows a run copies its evaluations home."""
_RECONNECT_SECONDS = 120.0
_UPLOAD_SECONDS = 900.0
"""For one piece of a parcel, which needs 0.3 Mbit/s."""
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


def _silence(text: str) -> None:
    pass


class RemoteJob:
    outlives_command = True
    program = "client_ray.cluster.submit.job"
    """The module that is started, and that unpacks the parcel."""

    def __init__(self, folder: Path, ticket: Ticket, say: Say = _silence) -> None:
        self.ticket = ticket
        self.transcript = Transcript()
        self._folder, self._say = folder, say
        self._tunnel: Tunnel | None = None
        self._client: Any = None
        self._stopped = False
        self._next_poll = 0.0
        self._last_contact = self._last_copy = time.monotonic()

    @classmethod
    def attach(cls, folder: Path, say: Say = _silence) -> Self:
        """The job that the folder's ticket names, with its present state in `transcript`."""
        try:
            job = cls(folder, Ticket.model_validate_json((folder / TICKET).read_bytes()), say)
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
    def submit(cls, cluster: Cluster, order: Order, say: Say) -> Self:
        pack = partial(parcel.pack_order, order)
        return cls.hand_in(cluster, order.folder, pack, say, replaces=order.fresh)

    @classmethod
    def hand_in(
        cls,
        cluster: Cluster,
        folder: Path,
        pack: Callable[[IO[bytes]], None],
        say: Say,
        replaces: bool = False,
    ) -> Self:
        """Start `program` on the head, with the parcel that `pack` writes."""
        name = f"client-ray-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(4)}"
        job = cls(folder, Ticket(cluster=cluster, name=name, replaces=replaces), say)
        try:
            with job._parcel_file() as file, job._server() as client:
                with explain_write_errors(folder):
                    pack(file)
                courier = Courier(client, name, say)
                last_piece = courier.send_ahead(file)
                # The ticket comes first, so that no job runs without one.
                write_text(folder / TICKET, job.ticket.model_dump_json(indent=2))
                courier.submit(f"{cls.program} --submitted {name}", last_piece, submission_id=name)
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
        with self._parcel_file() as file:
            with self._server() as client:
                Courier(client, self.ticket.name, self._say).fetch(known, file)
            results = parcel.open_results(file)
            if self.ticket.replaces:
                if "space.json" not in results.namelist():
                    return
                remove_run(self._folder)
            for name in results.namelist():
                with replacing(self._folder / name) as copy:
                    copy.write(results.read(name))
        self.ticket = self.ticket.model_copy(update={"replaces": False})
        write_text(self._folder / TICKET, self.ticket.model_dump_json(indent=2))

    def _parcel_file(self) -> IO[bytes]:
        """Beside the run, since it may be as large and /tmp is often small."""
        with explain_write_errors(self._folder):
            return tempfile.TemporaryFile(dir=self._folder)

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
            # The first limit, for connecting, also holds for sending the whole request.
            timeout = (_UPLOAD_SECONDS if options.get("data") else 15, 300)
            return super()._do_request(*arguments, **{"timeout": timeout, **options})

    for logger in ("ray", "ray.dashboard.modules.dashboard_sdk"):
        logging.getLogger(logger).setLevel(logging.ERROR)
    # The client would let these variables overrule its argument.
    hidden = {name: os.environ.pop(name) for name in _ADDRESS_VARIABLES if name in os.environ}
    try:
        return Client(url)
    finally:
        os.environ.update(hidden)
