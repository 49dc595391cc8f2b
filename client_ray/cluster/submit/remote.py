"""A run that is submitted to Ray's job server, and goes on when its command goes away."""

import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Self

from client_ray.cluster.messages import GridOrder, Order, Transcript
from client_ray.cluster.submit import parcel
from client_ray.cluster.submit.courier import Courier
from client_ray.cluster.submit.finding import Cluster, read_cluster_file
from client_ray.cluster.submit.release import source_digest
from client_ray.cluster.submit.ticket import TICKET, Ticket, read_ticket
from client_ray.cluster.submit.tunnel import Tunnel
from client_ray.errors import InputError, RunError
from client_ray.runs.contents import remove_run
from client_ray.runs.files import explain_write_errors, replacing

Say = Callable[[str], None]
_POLL_SECONDS = 1.0
_COPY_SECONDS = 300.0
"""How often a command that follows a run copies its evaluations home."""
_RECONNECT_SECONDS = 120.0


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
    def attach(cls, folder: Path, address: str | None, say: Say = _silence) -> Self:
        """The job that the folder's ticket names, with its present state in `transcript`."""
        ticket = read_ticket(folder)
        cluster = ticket.trusted_cluster(folder, address)
        job = cls(folder, ticket.model_copy(update={"cluster": cluster}), say)
        try:
            with job._server() as client:
                is_elsewhere = cluster.address != ticket.cluster.address and not job._info(client)
            if is_elsewhere:
                job.close()
                raise InputError(
                    f"The run in {folder} is not on {cluster.description}. It was submitted to "
                    f"{ticket.cluster.address!r}: name that cluster with --address."
                )
            job.refresh()
        except Unreachable as error:
            raise Unreachable(
                f"{error}\nThis run was submitted there, and its results have not come back. "
                f"If they are lost, remove {folder / TICKET} to go on without them."
            ) from None
        return job

    @classmethod
    def submit(cls, cluster: Cluster, order: Order | GridOrder, say: Say) -> Self:
        pack = partial(parcel.pack_order, order)
        return cls.hand_in(
            cluster, order.folder, pack, say, isinstance(order, Order) and order.fresh
        )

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
                job.ticket.write(folder)
                program = f"{cls.program} --submitted {name} --source {source_digest()}"
                courier.submit(program, last_piece, submission_id=name)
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
        self.ticket.remove(self._folder)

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
        self.ticket.write(self._folder)

    def _parcel_file(self) -> IO[bytes]:
        """Beside the run, since it may be as large and /tmp is often small."""
        with explain_write_errors(self._folder):
            return tempfile.TemporaryFile(dir=self._folder)

    @contextmanager
    def _server(self) -> Iterator[Any]:
        """Ray's client of the job server. After a failure, the next use connects anew."""
        from ray.exceptions import AuthenticationError

        from client_ray.cluster.submit.client import Client  # Ray takes a second to import.

        cluster = self.ticket.cluster
        try:
            if self._client is None:
                if cluster.kind == "launched":
                    self._tunnel = Tunnel(read_cluster_file(Path(cluster.address)))
                self._client = Client(self._tunnel.url if self._tunnel else cluster.address)
            yield self._client
        except RunError:
            raise
        except (OSError, RuntimeError, AuthenticationError) as error:
            self.close()
            raise Unreachable(f"Cannot reach {cluster.description}: {error}") from None
