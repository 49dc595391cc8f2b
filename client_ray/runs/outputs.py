"""The theory code's outputs: one `.npz` file a slow call, whole or absent."""

from pathlib import Path

from client_ray.hosts.problem import Outputs
from client_ray.runs.files import read_arrays, write_arrays


class OutputStore:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.unrecorded = ""
        """Why the latest call that ran the theory code in this process gave no outputs."""

    def calls(self) -> set[int]:
        """The calls whose outputs are stored. Those taken from another run are negative."""
        return {int(file.stem.removeprefix("call-")) for file in self.path.glob("call-*.npz")}

    def read(self, call: int) -> Outputs:
        return read_arrays(self._file(call))

    def write(self, call: int, outputs: Outputs | None) -> None:
        """None removes what an attempt that died before its row was stored may have left."""
        if outputs is None:
            self._file(call).unlink(missing_ok=True)
        else:
            write_arrays(self._file(call), outputs)

    def _file(self, call: int) -> Path:
        return self.path / f"call-{call:05d}.npz"
