"""Training data in the network's own units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Dataset:
    """Inputs `z` (n, d); the loss is the mean of ((output − target) / tolerance)².

    Rows are ordered by `call`, which those of one slow call share.
    """

    z: Floats
    target: Floats
    tolerance: Floats
    call: Integers

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: Mask | slice) -> Self:
        return type(self)(self.z[rows], self.target[rows], self.tolerance[rows], self.call[rows])

    @cached_property
    def call_sizes(self) -> Integers:
        return np.unique(self.call, return_counts=True)[1]

    @property
    def is_grouped(self) -> bool:
        """Whether most calls have several rows."""
        return len(self) >= 2 * len(self.call_sizes)

    def offsets(self, misfits: Floats) -> Floats:
        """The shift of χ² in each call that best explains `misfits`: (n, ...) -> (calls, ...)."""
        return (self._sum_by_call((misfits.T * self._response).T).T / self.call_sizes).T

    def spread(self, offsets: Floats) -> Floats:
        """The misfits that such `offsets` cause: (calls, ...) -> (n, ...)."""
        return (np.repeat(offsets, self.call_sizes, axis=0).T * self._response).T

    @cached_property
    def _response(self) -> Floats:
        """Each row's misfit for a shift of its call by the call's typical tolerance."""
        typical = (self._sum_by_call(self.tolerance**-2) / self.call_sizes) ** -0.5
        return np.repeat(typical, self.call_sizes) / self.tolerance

    def _sum_by_call(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.cumsum(self.call_sizes) - self.call_sizes, axis=0)


def hold_out(call: Integers, fraction: float, rng: np.random.Generator) -> Mask:
    """The rows of a random `fraction` of the calls.

    Whole calls are held out: rows that share their spectra would vouch for each other.
    """
    calls = np.unique(call)
    return np.isin(call, rng.choice(calls, int(fraction * len(calls)), replace=False))
