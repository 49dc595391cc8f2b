"""An SSH tunnel to the job server of a cluster that `ray up` started."""

import contextlib
import http.client
import io
import os
import select
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any

_DASHBOARD_PORT = 8265
_PATIENCE = 40
_SSH_OPTIONS = {
    "BatchMode": "yes",
    "ConnectTimeout": "15",
    "ControlPath": "none",
    "ExitOnForwardFailure": "yes",
    "LogLevel": "ERROR",
    "ServerAliveCountMax": "3",
    "ServerAliveInterval": "5",
    "StrictHostKeyChecking": "accept-new",
}


def own_folder() -> Path:
    """What this user has noted of their clusters."""
    return Path.home() / ".client-ray"


class Tunnel:
    """Raises ConnectionError if the head cannot be reached. It closes when this process ends.

    `ray dashboard` does the same, but forgets one's own machines when the laptop restarts.
    """

    def __init__(self, config: dict[str, Any]) -> None:
        """`config` is the content of the cluster file."""
        host, auth = _head(config)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self._port = port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        command = ["ssh", "-T", "-L", f"127.0.0.1:{port}:127.0.0.1:{_DASHBOARD_PORT}"]
        command += [f"-o{name}={value}" for name, value in _SSH_OPTIONS.items()]
        # On another network, the head's address may be a stranger's, who must not get the token.
        # A cloud hands one address to many machines, and is asked for it each time.
        own_folder().mkdir(exist_ok=True)
        known = own_folder() / "known_hosts" if "head_ip" in config["provider"] else os.devnull
        command.append(f'-oUserKnownHostsFile="{known}"')
        if key := auth.get("ssh_private_key"):
            command += ["-oIdentitiesOnly=yes", "-i", os.path.expanduser(key)]
        if proxy := auth.get("ssh_proxy_command"):
            command.append(f"-oProxyCommand={proxy}")
        if user := auth.get("ssh_user"):
            command += ["-l", str(user)]
        with tempfile.TemporaryFile() as errors:
            # `cat` ends with its input, which this process holds open.
            self._process = subprocess.Popen(
                [*command, "--", host, "echo; cat"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                start_new_session=True,
            )
            output = self._process.stdout
            assert output is not None
            if not (select.select([output], [], [], _PATIENCE)[0] and output.read(1)):
                self.close()
                errors.seek(0)
                cause = errors.read().decode(errors="replace").strip()
                raise ConnectionError(cause or f"ssh to {host} gave no answer")

    def finds_job_server(self) -> bool:
        """Whether anything answers at the far end. No token is sent."""
        connection = http.client.HTTPConnection("127.0.0.1", self._port, _PATIENCE)
        try:
            connection.request("GET", "/api/version")
            connection.getresponse()
        except (ConnectionError, http.client.HTTPException):
            return False
        finally:
            connection.close()
        return True

    def close(self) -> None:
        with self._process:
            self._process.kill()


def _head(config: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The head's address, and how to log in."""
    provider = config["provider"]
    if "head_ip" in provider:
        return str(provider.get("external_head_ip") or provider["head_ip"]), config.get("auth", {})
    from ray.autoscaler import sdk

    try:
        with contextlib.redirect_stdout(io.StringIO()):
            config = sdk.bootstrap_config(config)
            return sdk.get_head_node_ip(config), config["auth"]
    except Exception as error:  # Each cloud's client has errors of its own.
        raise ConnectionError(str(error)) from None
