"""An append-only file of JSON lines, which forgets a line that a crash cut short."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from client_ray.runs.files import explain_write_errors, sync_folder


class Journal:
    """`read` must come before the first `append`, to find where the whole lines end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._end = 0

    def read(self) -> list[Any]:
        self._end = 0
        try:
            lines = self.path.read_bytes().split(b"\n")[:-1]
        except FileNotFoundError:
            return []
        entries = []
        for line in lines:
            try:
                entries.append(json.loads(line))
            except ValueError:
                break
            self._end += len(line) + 1
        return entries

    def append(self, entries: Sequence[Any]) -> None:
        """Return once `entries` are on disk."""
        data = "".join(json.dumps(entry) + "\n" for entry in entries).encode()
        with explain_write_errors(self.path), self.path.open("ab") as file:
            if file.tell() != self._end:
                file.truncate(self._end)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if not self._end:
            sync_folder(self.path.parent)
        self._end += len(data)

    def clear(self) -> None:
        with explain_write_errors(self.path):
            self.path.unlink(missing_ok=True)
        self._end = 0
