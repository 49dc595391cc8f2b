"""Symmetric matrices by strips of their lower triangle, which TensorFlow's own routines ignore."""

from collections.abc import Iterable

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.operations import tf

_STRIP = 768


def _strips(size: int) -> list[tuple[int, int]]:
    return [(start, min(start + _STRIP, size)) for start in range(0, size, _STRIP)]


def lower_gram(blocks: Iterable[tf.Tensor], size: int) -> tf.Tensor:
    """JᵀJ from row `blocks` of J. Only the lower triangle is complete."""
    strips = dict.fromkeys(_strips(size), 0.0)
    for block in blocks:
        for start, end in strips:
            strips[start, end] += tf.matmul(block[:, start:end], block[:, :end], transpose_a=True)
    padded = [tf.pad(strip, [(0, 0), (0, size - end)]) for (_, end), strip in strips.items()]
    return tf.concat(padded, axis=0)


class Inverse:
    """(L Lᵀ)⁻¹ as a product of strips, which multiply a vector three times as fast as L solves."""

    def __init__(self, factor: tf.Tensor) -> None:
        self._strips = [
            (start, end, _eliminating(factor[start:end, :start], factor[start:end, start:end]))
            for start, end in _strips(factor.shape[0])
        ]

    def __call__(self, vector: Floats) -> Floats:
        x = vector.astype(np.float32)
        for start, end, strip in self._strips:
            x[start:end] = np.ravel(tf.matmul(strip, x[:end, None]))
        for start, end, strip in reversed(self._strips):
            moved = np.ravel(tf.matmul(x[None, start:end], strip))
            x[start:end] = 0
            x[:end] += moved
        return x.astype(float)


def _eliminating(left: tf.Tensor, diagonal: tf.Tensor) -> tf.Tensor:
    """The rows that solve for one strip's unknowns, given the earlier ones."""
    return tf.linalg.triangular_solve(diagonal, tf.concat([-left, tf.eye(diagonal.shape[0])], 1))
