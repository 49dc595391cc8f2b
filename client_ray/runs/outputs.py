"""The theory code's outputs: one `.npz` file a slow call, whole or absent."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from client_ray.arrays import Floats, Integers
from client_ray.hosts.problem import Outputs
from client_ray.runs.files import read_arrays, write_arrays


class Outside(NamedTuple):
    """Calls of a larger model, at other values of the parameters `names`, which this run fixes.

    They are no evaluations of this likelihood, and teach only the model of the outputs.
    """

    names: NDArray[np.str_]
    calls: Integers
    points: Floats
    """In this run's parameters: (n, d)."""
    offsets: Floats
    """From this run's values of `names`: (n, e)."""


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

    def outside(self) -> Outside | None:
        file = self.path / "outside.npz"
        return Outside(**read_arrays(file)) if file.exists() else None

    def add_outside(self, more: Outside) -> None:
        """Their outputs are written first. All have the same `names`."""
        if known := self.outside():
            calls, points = (
                np.append(known.calls, more.calls),
                np.vstack([known.points, more.points]),
            )
            more = Outside(more.names, calls, points, np.vstack([known.offsets, more.offsets]))
        write_arrays(self.path / "outside.npz", more._asdict())

    def _file(self, call: int) -> Path:
        return self.path / f"call-{call:05d}.npz"
