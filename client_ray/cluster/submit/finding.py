"""Which Ray a run goes to."""

import json
import os
import socket
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

import yaml
from pydantic import BaseModel

from client_ray.cluster.submit.tunnel import Tunnel
from client_ray.errors import InputError

CLUSTER_FILE = "cluster.yaml"
_UNFILLED = "HEAD_ADDRESS"
_PROBE_SECONDS = 5


class Cluster(BaseModel, frozen=True):
    kind: Literal["private", "attached", "job server", "launched"]
    """The last two are reached through Ray's job server, and the last one by an SSH tunnel."""
    address: str
    description: str

    @property
    def is_remote(self) -> bool:
        return self.kind in ("job server", "launched")


_PRIVATE = Cluster(kind="private", address="local", description="a private Ray on this machine")


def find_cluster(address: str | None) -> Cluster:
    """The named cluster, else a Ray on this machine, else that of cluster.yaml, else our own."""
    if address:
        return _named(address, "--address")
    if address := os.environ.get("RAY_ADDRESS"):
        return _named(address, "RAY_ADDRESS")
    return _running_here() or _launched_from_here() or _PRIVATE


def read_cluster_file(path: Path) -> dict[str, Any]:
    try:
        config = yaml.safe_load(path.read_text())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the cluster file {path}: {error}") from None
    if not isinstance(config, dict) or not isinstance(config.get("provider"), dict):
        raise InputError(f"{path} is not a Ray cluster file: it has no 'provider'.")
    return config


def _named(address: str, source: str) -> Cluster:
    description = f"the Ray at {address} (from {source})"
    if address == "local":
        return _PRIVATE
    if address == "auto":
        if (cluster := _running_here()) is None:
            raise InputError(f"{source} is 'auto', but no Ray is running on this machine.")
        return cluster
    if address.startswith(("http://", "https://")):
        return Cluster(kind="job server", address=address, description=description)
    if address.endswith((".yaml", ".yml")):
        read_cluster_file(Path(address))
        return _launched(Path(address))
    if "://" in address or _endpoint(address) is None:
        raise InputError(
            f"{source} cannot be '{address}'. Give HOST:PORT of a Ray that this machine is part "
            "of, http://HOST:8265 of a job server, a cluster file, 'auto' or 'local'."
        )
    if not _answers(address):
        raise InputError(f"Cannot reach {description}.")
    return Cluster(kind="attached", address=address, description=description)


def _running_here() -> Cluster | None:
    """The caller's own Ray, or that of `ray start`. Another run's private Ray is never taken."""
    address = ""
    if (ray := sys.modules.get("ray")) and ray.is_initialized():
        address = ray.get_runtime_context().gcs_address
    else:
        with suppress(OSError):
            address = (_ray_folder() / "ray_current_cluster").read_text().strip()
    if not _answers(address):
        return None
    description = f"the Ray running on this machine ({address})"
    return Cluster(kind="attached", address=address, description=description)


def _launched_from_here() -> Cluster | None:
    """The cluster of the file in this folder, unless it is known to be down."""
    try:
        config = read_cluster_file(Path(CLUSTER_FILE))
    except InputError:
        return None
    cluster, head = _launched(Path(CLUSTER_FILE)), config["provider"].get("head_ip")
    if head == _UNFILLED:
        return None
    choose = f"Choose with `--address {CLUSTER_FILE}` or `--address local`."
    if head is None:
        raise InputError(f"{CLUSTER_FILE} describes a cloud, which is used only if named. {choose}")
    if noted := _noted_state(config):
        return cluster if noted == "running" else None
    try:
        with closing(Tunnel(config)) as tunnel:
            return cluster if tunnel.finds_job_server() else None
    except OSError as error:
        raise InputError(
            f"Cannot tell whether the cluster of {CLUSTER_FILE} is up: {error}\n{choose}"
        ) from None


def _noted_state(config: dict[str, Any]) -> str | None:
    """The head's state, as `ray up` or `ray down` has noted it since this machine started."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        path = _ray_folder() / f"cluster-{config['cluster_name']}.state"
        head = json.loads(path.read_text())[config["provider"]["head_ip"]]
        # Ray's other commands replace a lost note by one that says "terminated", without this tag.
        if "ray-launch-config" in head["tags"]:
            return head["state"]
    return None


def _launched(path: Path) -> Cluster:
    description = f"the cluster that `ray up {path}` started"
    return Cluster(kind="launched", address=str(path.absolute()), description=description)


def _ray_folder() -> Path:
    """As Ray has it; importing Ray to ask would cost each command a second."""
    default = "/tmp" if sys.platform in ("linux", "darwin") else tempfile.gettempdir()
    if sys.platform == "linux":
        default = os.environ.get("TMPDIR", default)
    return Path(os.environ.get("RAY_TMPDIR", default)) / "ray"


def _endpoint(address: str) -> tuple[str, int] | None:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port:
            return parts.hostname, parts.port
    return None


def _answers(address: str) -> bool:
    if (endpoint := _endpoint(address)) is None:
        return False
    try:
        socket.create_connection(endpoint, _PROBE_SECONDS).close()
    except (OSError, UnicodeError):
        return False
    return True
