"""Any stored output of the theory code between the calls, with its error."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.hosts import grids
from client_ray.hosts.catalogue import Entry, catalogue
from client_ray.hosts.problem import Outputs
from client_ray.methods.outputs.calls import modelled_calls
from client_ray.methods.outputs.interpolation import Interpolation
from client_ray.methods.outputs.process import fit_process, with_offsets
from client_ray.network.region import region
from client_ray.runs.approach import without_approach
from client_ray.runs.folder import RunFolder
from client_ray.runs.mixer import Mixer

_REDSHIFTS = np.linspace(0, 3, 61)
# In σ of an output. It keeps the process well conditioned.
_LEAST_NOISE = 1e-3
_COMPONENTS, _CLOUD = 12, 1000


@dataclass(frozen=True)
class Prediction:
    """One output at n points."""

    axis: str
    """z, l or index; empty for a single number."""
    nodes: Floats
    """Along that axis: (m,)."""
    unit: str
    values: Floats
    errors: Floats
    """Both (n, m). The errors are rms."""


class StoredOutputs:
    """Each output gets a process of its own, since the run's was fitted to what the data see."""

    def __init__(self, folder: RunFolder, draws: Floats) -> None:
        self._folder, self._draws = folder, draws[:_CLOUD]
        table = without_approach(folder.space, folder.evaluations.table())
        self._calls, self._offsets = modelled_calls(folder, table)
        self._outputs = [folder.evaluations.outputs.read(call) for call in self._calls.call]

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """Those of the run's own calls."""
        return catalogue(self._outputs[-1]) if self._outputs else {}

    def size(self, name: str, z: ArrayLike | None = None) -> int:
        return len(self._reader(name, z)[0](self._outputs[-1]))

    def predict(self, name: str, points: Floats, z: ArrayLike | None = None) -> Prediction:
        (read, redshifts), size = self._reader(name, z), self.size(name, z)
        entry = self.entries[name]
        known = {}
        for row, outputs in enumerate(self._outputs):
            with suppress(KeyError):  # A call that was made for other data.
                known[row] = read(outputs)
        rows = [
            row
            for row, one in known.items()
            if len(one) == size or entry.axis == "l" and len(one) > size
        ]
        values, errors = self._interpolate(name, rows, [known[row][:size] for row in rows], points)
        nodes: Floats = np.arange(float(size)) + grids.FIRST_MULTIPOLE * (entry.axis == "l")
        nodes = redshifts if entry.axis == "z" else nodes
        return Prediction(entry.axis, nodes, entry.unit, values, errors)

    def _reader(self, name: str, z: ArrayLike | None) -> tuple[Callable[[Outputs], Floats], Floats]:
        if not self.entries:
            raise InputError(f"{self._folder.path} holds no outputs of a theory code.")
        if name not in self.entries:
            raise InputError(f"No output is called '{name}'. {suggest(name, self.entries)}")
        entry = self.entries[name]
        redshifts = _REDSHIFTS if z is None else np.array(z, float).ravel()
        if z is not None and entry.axis != "z":
            raise InputError(f"{name} is not stored as a function of the redshift.")
        if not (redshifts.size and ((redshifts >= 0) & (redshifts <= grids.REDSHIFTS[-1])).all()):
            raise InputError(f"{name} is stored for 0 ≤ z ≤ {grids.REDSHIFTS[-1]:.0f}.")
        return partial(entry.read, z=redshifts) if entry.axis == "z" else entry.read, redshifts

    def _interpolate(
        self, name: str, rows: list[int], known: list[Floats], points: Floats
    ) -> tuple[Floats, Floats]:
        """From what is `known` at the calls in `rows`. Those that are left out give the errors."""
        space, calls = self._folder.space, self._calls[np.array(rows)]
        is_slow, offsets = ~space.fast, self._offsets[rows]
        box = region(space, calls.points, self._folder.settings)[:, is_slow]
        slow, box = with_offsets(calls.points[:, is_slow], box, offsets[:, offsets.any(axis=0)])
        if len(calls) < 2 * slow.shape[1] + 3:
            raise InputError(f"Only {len(calls)} calls hold {name}, which do not determine it.")
        mixer = Mixer.of([{name: one} for one in known], slow)
        deviations = np.where(np.ptp(known, axis=0) > 0, mixer.deviations.astype(float), 0)
        # In units of the posterior's width, as far as a plane shows that.
        slopes = np.linalg.lstsq((slow - slow.mean(axis=0)) / slow.std(axis=0), deviations)[0]
        cloud = (self._draws[:, is_slow] / slow.std(axis=0)[: is_slow.sum()]) @ slopes[
            : is_slow.sum()
        ]
        scaled = deviations / (cloud.std(axis=0) + deviations.std(axis=0) / 100 + 1e-300)
        axes, sizes, _ = np.linalg.svd(scaled / np.sqrt(scaled.shape[1]), full_matrices=False)
        targets = (axes * sizes)[:, :_COMPONENTS]
        process = fit_process(slow, box, targets * np.sqrt(targets.shape[1]), _LEAST_NOISE)
        model = Interpolation(space, calls, mixer, process)

        misses, variances = process.left_out(deviations)
        power = np.average(misses**2 / variances[:, None], 0, model.nearness(self._draws))
        values = mixer.mean + model.weights(points) @ deviations
        errors = np.sqrt(np.outer(process.variance(points[:, is_slow]) + process.noise, power))
        values[:, mixer.logarithmic] = mixer.signs * np.exp(values[:, mixer.logarithmic])
        return values, errors * np.where(mixer.logarithmic, np.abs(values), 1)
