"""Outputs between the slow calls, as weighted sums of the calls' own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.hosts.problem import Outputs


@dataclass(frozen=True)
class Mixer:
    """y(w) = ȳ + Σᵢ wᵢ (yᵢ − ȳ), in the logarithm for arrays that never change sign.

    Spectra and distances are close to power laws in the parameters, and stay positive this way.
    """

    shapes: dict[str, tuple[int, ...]]
    mean: Floats
    deviations: Floats
    """Shape (calls, numbers). Single precision halves the cost of a mix, and leaves ȳ exact."""
    logarithmic: Mask
    signs: Floats

    @classmethod
    def of(cls, calls: Sequence[Outputs]) -> Self:
        shapes = _common_shapes(calls)
        stacks = [
            np.array([np.ravel(call[name][tuple(map(slice, shape))]) for call in calls], float)
            for name, shape in shapes.items()
        ]
        logarithmic = np.concatenate([_one_signed(stack) for stack in stacks])
        values = np.hstack(stacks)
        signs = np.sign(values[0, logarithmic])
        values[:, logarithmic] = np.log(np.abs(values[:, logarithmic]))
        # A number that never changes, such as a point of a grid, must come back to the last bit.
        constant = (values == values[0]).all(axis=0)
        with np.errstate(invalid="ignore"):
            mean = np.where(constant, values[0], values.mean(axis=0))
            deviations = np.where(constant, 0, values - mean).astype(np.float32)
        return cls(shapes, mean, deviations, logarithmic, signs)

    def __call__(self, weights: Floats) -> Outputs:
        """The outputs for `weights` of shape (calls,)."""
        values = self.mean + weights.astype(np.float32) @ self.deviations
        with np.errstate(over="ignore"):
            values[self.logarithmic] = self.signs * np.exp(values[self.logarithmic])
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), np.split(values, ends[:-1]), strict=True)
        return {name: piece.reshape(shape) for (name, shape), piece in pieces}


def _common_shapes(calls: Sequence[Outputs]) -> dict[str, tuple[int, ...]]:
    """What all calls have. Those made for other data may have spectra of another length."""
    shapes = {}
    for name in calls[0]:
        found = {call[name].shape if name in call else None for call in calls}
        known = [shape for shape in found if shape is not None]
        if None not in found and (len(known) == 1 or all(len(shape) == 1 for shape in known)):
            shapes[name] = min(known)
    return shapes


def _one_signed(stack: Floats) -> Mask:
    """The changing columns of one array's `stack` (calls, numbers), if all have the same sign.

    A cross spectrum passes through zero somewhere, where its logarithm would be wild.
    """
    changing = (stack != stack[0]).any(axis=0)
    return changing & bool((stack[:, changing] > 0).all() or (stack[:, changing] < 0).all())
