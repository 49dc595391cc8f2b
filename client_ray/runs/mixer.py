"""Outputs between the slow calls, as weighted sums of the calls' own."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers, Mask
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
    def of(cls, calls: Sequence[Outputs], points: Floats | None = None) -> Self:
        """The calls' slow parameters, `points` (n, s), tell where a logarithm would do harm."""
        shapes = _common_shapes(calls)
        stacks = [
            np.array([np.ravel(call[name][tuple(map(slice, shape))]) for call in calls], float)
            for name, shape in shapes.items()
        ]
        logs = np.concatenate([logarithmic(stack, points) for stack in stacks])
        values = np.hstack(stacks)
        signs = np.sign(values[0, logs])
        values[:, logs] = np.log(np.abs(values[:, logs]))
        # A number that never changes, such as a point of a grid, must come back to the last bit.
        constant = (values == values[0]).all(axis=0)
        with np.errstate(invalid="ignore"):
            mean = np.where(constant, values[0], values.mean(axis=0))
            deviations = np.where(constant, 0, values - mean).astype(np.float32)
        return cls(shapes, mean, deviations, logs, signs)

    @property
    def signature(self) -> int:
        """Weights mean the same outputs to any two Mixers that agree in this."""
        return zlib.crc32(repr(self.shapes).encode() + self.logarithmic.tobytes())

    @property
    def sizes(self) -> list[int]:
        """Of each array."""
        return [math.prod(shape) for shape in self.shapes.values()]

    def numbers(self, columns: Integers) -> Floats:
        """The calls' own values in `columns`: (calls, c)."""
        values, logs = self.mean[columns] + self.deviations[:, columns], self.logarithmic[columns]
        signs = self.signs[np.cumsum(self.logarithmic)[columns[logs]] - 1]
        values[:, logs] = signs * np.exp(values[:, logs])
        return values

    def __call__(self, weights: Floats) -> Outputs:
        """The outputs for `weights` of shape (calls,)."""
        values = self.mean + weights.astype(np.float32) @ self.deviations
        with np.errstate(over="ignore"):
            values[self.logarithmic] = self.signs * np.exp(values[self.logarithmic])
        ends = np.cumsum(self.sizes)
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


def logarithmic(stack: Floats, points: Floats | None) -> Mask:
    """The changing columns of one array's `stack` (calls, numbers), if their logarithm is tame.

    It is not where a number passes through zero, as in a cross spectrum, or comes close to it, as a
    mass at its bound does. A parabola then fits the numbers themselves far better.
    """
    changing = (stack != stack[0]).any(axis=0)
    values = stack[:, changing] * np.sign(stack[0, changing].sum())
    if not (values > 0).all():
        return np.zeros_like(changing)
    wide = values[:, values.max(axis=0) > 3 * values.min(axis=0)]
    if points is None or wide.size == 0:
        return changing
    offsets = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    basis = np.linalg.qr(np.column_stack([np.ones(len(points)), offsets, offsets**2]))[0]
    misses = [x - basis @ (basis.T @ x) for x in (wide, np.log(wide))]
    plain, logged = (np.sum((x / wide.std(axis=0)) ** 2) for x in (misses[0], misses[1] * wide))
    return changing & (logged < 10 * plain)
