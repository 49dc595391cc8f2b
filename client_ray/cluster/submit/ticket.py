"""The note of a submitted run in its folder, and the cluster that may be asked about it.

A folder may come from anyone, and Ray's token goes with every request. So the address in a ticket
is only ever shown: what is contacted comes from the user's own records, or from the user.
"""

import os
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from client_ray.cluster.submit.finding import Cluster, find_cluster
from client_ray.cluster.submit.tunnel import own_folder
from client_ray.errors import InputError
from client_ray.runs.files import write_text

TICKET = "remote.json"


class Ticket(BaseModel, frozen=True):
    """Lies in the local run folder until the results of a submitted run have come back."""

    cluster: Cluster
    name: str = Field(pattern=r"^client-ray-[0-9a-f-]+$")
    """The job's id, and its folder on the head."""
    replaces: bool
    """Whether what the local folder holds is an older run, which the first results replace."""

    def write(self, folder: Path) -> None:
        write_text(self._record, self.cluster.model_dump_json())
        write_text(folder / TICKET, self.model_dump_json(indent=2))

    def remove(self, folder: Path) -> None:
        (folder / TICKET).unlink()
        self._record.unlink(missing_ok=True)

    def trusted_cluster(self, folder: Path, address: str | None) -> Cluster:
        """Where this user sent the job, or else the job server that they name."""
        with suppress(OSError, ValidationError):
            return Cluster.model_validate_json(self._record.read_bytes())
        is_named = address or os.environ.get("RAY_ADDRESS")
        if is_named and (named := find_cluster(address)).is_remote:
            return named
        raise InputError(
            f"{folder / TICKET} says that this run was submitted to {self.cluster.address!r}, but "
            "you have no record of that here, so your token is not sent there. If that is your "
            "cluster, name it with --address. To go on without its results, remove that file."
        )

    @property
    def _record(self) -> Path:
        return own_folder() / "submitted" / f"{self.name}.json"


def is_submitted(folder: Path) -> bool:
    return (folder / TICKET).is_file()


def read_ticket(folder: Path) -> Ticket:
    try:
        return Ticket.model_validate_json((folder / TICKET).read_bytes())
    except ValueError as error:
        raise InputError(f"{folder / TICKET} is damaged: {error}") from None
