"""Ray's client of a job server, with time limits, and with the download of a file."""

import logging
import os
from pathlib import Path
from typing import IO, Any

import requests
from ray.job_submission import JobSubmissionClient

from client_ray.runs.files import explain_write_errors

_ADDRESS_VARIABLES = ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS")
_CONNECT_SECONDS, _SILENCE_SECONDS = 15, 300
_UPLOAD_SECONDS = 900
"""For one piece of a parcel, which needs 0.3 Mbit/s."""
_WHOLE_FILE = {"lines": "-1", "timeout": "86400"}


class Client(JobSubmissionClient):
    """Ray's own requests wait for ever on a connection that has gone dead."""

    def __init__(self, url: str) -> None:
        for logger in ("ray", "ray.dashboard.modules.dashboard_sdk"):
            logging.getLogger(logger).setLevel(logging.ERROR)
        # Ray would let these variables overrule the argument.
        hidden = {name: os.environ.pop(name) for name in _ADDRESS_VARIABLES if name in os.environ}
        try:
            super().__init__(url)
        finally:
            os.environ.update(hidden)

    def download(self, node: str, name: str, copy: IO[bytes]) -> None:
        """A file that `node` serves, by the request of `ray.util.state.get_log`."""
        with requests.get(
            f"{self._address}/api/v0/logs/file",
            params={"node_id": node, "filename": name, **_WHOLE_FILE},
            headers=self._headers,
            stream=True,
            timeout=(_CONNECT_SECONDS, _SILENCE_SECONDS),
        ) as response:
            if not response.ok:
                self._raise_error(response)
            for chunk in response.iter_content(1 << 20):
                with explain_write_errors(Path(name)):
                    copy.write(chunk)

    def _do_request(self, *arguments: Any, **options: Any) -> Any:
        # The first limit, for connecting, also holds for sending the whole request.
        timeout = (_UPLOAD_SECONDS if options.get("data") else _CONNECT_SECONDS, _SILENCE_SECONDS)
        return super()._do_request(*arguments, **{"timeout": timeout, **options})
