"""A Ray of the run's own: on loopback, with its own token, and contacting nothing outside."""

import os
import secrets
import site
import tempfile
from pathlib import Path

_REAL_HOME = "CLIENT_RAY_HOME"
_LONGEST_PARENT = 24
"""Ray puts sockets 66 bytes deep in its folder, and a socket's path may hold 103."""


def make_scratch() -> Path:
    """A new folder for the files of one launch, with a path short enough for Ray."""
    parent = os.environ.get("RAY_TMPDIR") or tempfile.gettempdir()
    usable = len(os.fsencode(parent)) <= _LONGEST_PARENT and os.path.isdir(parent)
    return Path(tempfile.mkdtemp(prefix="ray", dir=parent if usable else "/tmp"))


def private_environment(scratch: Path) -> dict[str, str]:
    """The variables that make a Ray private. They must be set before Ray is imported."""
    home = scratch / "home"
    home.mkdir()
    # Only this file keeps Ray's head from asking cloud metadata services where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        _REAL_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_TMPDIR": str(scratch),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        # A busy machine needs longer than Ray's 30 to 60 s to start a process.
        "RAY_agent_register_timeout_ms": "300000",
        "RAY_worker_register_timeout_seconds": "300",
        # Ray's monitor cannot see a likelihood's process, and would kill the Driver in its place.
        "RAY_memory_monitor_refresh_ms": "0",
        # Ray's default of 15 lets any other program starve the likelihood.
        "RAY_worker_niceness": "0",
    }


def restore_home() -> None:
    """Give an actor of a private Ray the user's home folder back."""
    if home := os.environ.pop(_REAL_HOME, None):
        os.environ["HOME"] = home
