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

Operation = Callable[[Layout, Any, Any], Any]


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


def pullback(layout: Layout, flat: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """Σ factor × ∂value/∂weights, for rows (z, factor): (n, d + 1) -> (1, layout.size)."""
    return tf.gradients(values(layout, flat, rows[:, :-1]), flat, rows[:, -1])[0][None]


def slopes(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """With respect to the inputs: (n, d) -> (n, d)."""
    return tf.gradients(values(layout, flat, z), z)[0]


@cache
def _graph(operation: Operation, layout: Layout, columns: int) -> Any:
    traced = tf.function(lambda flat, rows: operation(layout, flat, rows), autograph=False)
    return traced.get_concrete_function(
        tf.TensorSpec([layout.size]), tf.TensorSpec([None, columns])
    )


class Compiled:
    """One set of weights in single precision, held on the device."""

    def __init__(self, layout: Layout, weights: Floats) -> None:
        self._layout, self._weights = layout, tf.constant(weights.astype(np.float32))

    def __call__(self, operation: Operation, rows: Floats) -> Floats:
        blocks = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        return np.concatenate([self.on_device(operation, block) for block in blocks])

    def on_device(self, operation: Operation, rows: Floats) -> tf.Tensor:
        function = _graph(operation, self._layout, rows.shape[1])
        return function(self._weights, tf.constant(rows.astype(np.float32)))
