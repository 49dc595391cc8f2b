"""The network and its derivatives by the weights, as TensorFlow graphs for any number of rows."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.layout import Layout
from client_ray.network.operations import output, tf, unpack

# Bounds the memory of one call, and keeps its arrays in the cache of a CPU.
_ROWS_AT_ONCE = 4096

Operation = Callable[..., Any]


def values(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """(n, d) -> (n,)."""
    return output(layout, unpack(layout, flat), z)


def jacobian(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """With respect to the weights: (n, d) -> (n, layout.size)."""
    weights = unpack(layout, flat)

    def of_one(row: tf.Tensor) -> tf.Tensor:
        slopes = tf.gradients(output(layout, weights, row[None]), list(weights.values()))
        return tf.concat([tf.reshape(slope, [-1]) for slope in slopes], axis=0)

    return tf.vectorized_map(of_one, z)


def pullback(layout: Layout, flat: tf.Tensor, z: tf.Tensor, factors: tf.Tensor) -> tf.Tensor:
    """Σ factor × ∂value/∂weights: (n, d), (n,) -> (1, layout.size)."""
    return tf.gradients(values(layout, flat, z), flat, factors)[0][None]


def slopes(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """With respect to the inputs: (n, d) -> (n, d)."""
    return tf.gradients(values(layout, flat, z), z)[0]


@cache
def _graph(operation: Operation, layout: Layout, arrays: int) -> Any:
    traced = tf.function(lambda flat, *rows: operation(layout, flat, *rows), autograph=False)
    shapes = [[layout.size], [None, layout.dimension], [None]][: 1 + arrays]
    return traced.get_concrete_function(*map(tf.TensorSpec, shapes))


def blocks(rows: Floats) -> list[tf.Tensor]:
    """`rows` on the device, in single precision."""
    parts = np.split(rows.astype(np.float32), range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
    return [tf.constant(part) for part in parts]


class Compiled:
    """One set of weights in single precision, held on the device."""

    def __init__(self, layout: Layout, weights: Floats) -> None:
        self._layout, self._weights = layout, tf.constant(weights.astype(np.float32))

    def __call__(self, operation: Operation, z: Floats) -> Floats:
        return self.over(operation, blocks(z))

    def over(self, operation: Operation, *arrays: list[tf.Tensor]) -> Floats:
        """For `arrays` that are in `blocks` already."""
        results = [self.on_device(operation, *block) for block in zip(*arrays, strict=True)]
        return np.concatenate(results)

    def on_device(self, operation: Operation, *arrays: tf.Tensor) -> tf.Tensor:
        return _graph(operation, self._layout, len(arrays))(self._weights, *arrays)
