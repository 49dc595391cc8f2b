"""The network and its derivatives, compiled with XLA and called on NumPy arrays."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.surrogates.layout import Layout
from client_ray.surrogates.network import hidden, output, tf, unpack

# XLA compiles anew for each shape, so any number of rows is padded to blocks of these sizes.
BLOCKS = (256, 1024)

Operation = Callable[[Layout, Any, Any], Any]


def values(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """(n, d) -> (n,)."""
    return output(layout, unpack(layout, flat), z)


def features(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """(n, d) -> (n, layer_size)."""
    return hidden(layout, unpack(layout, flat), z)


def gradients(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """With respect to the inputs: (n, d) -> (n, d)."""
    return tf.gradients(values(layout, flat, z), z)[0]


def hessians(layout: Layout, flat: tf.Tensor, z: tf.Tensor) -> tf.Tensor:
    """With respect to the inputs: (n, d) -> (n, d, d)."""
    with tf.GradientTape() as tape:
        tape.watch(z)
        slopes = gradients(layout, flat, z)
    return tape.batch_jacobian(slopes, z)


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


def squared_misfit(layout: Layout, flat: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """Σ (factor × (value − target))², then its gradient, for rows (z, target, factor).

    (n, d + 2) -> (1, 1 + layout.size).
    """
    misfits = rows[:, -1] * (values(layout, flat, rows[:, :-2]) - rows[:, -2])
    total = tf.reduce_sum(tf.square(misfits))
    return tf.concat([total[None], tf.gradients(total, flat)[0]], axis=0)[None]


@cache
def compile_block(operation: Operation, layout: Layout, shape: tuple[int, int], dtype: str) -> Any:
    traced = tf.function(
        lambda flat, rows: operation(layout, flat, rows), jit_compile=True, autograph=False
    )
    return traced.get_concrete_function(
        tf.TensorSpec([layout.size], dtype), tf.TensorSpec(shape, dtype)
    )


class Compiled:
    """One set of weights, held on the device."""

    def __init__(self, layout: Layout, weights: Floats, dtype: str = "float32") -> None:
        self._layout = layout
        self._dtype = dtype
        self._weights = tf.constant(weights.astype(dtype))

    def __call__(self, operation: Operation, rows: Floats) -> Floats:
        """`operation` on any number of `rows`, in this object's precision."""
        small_only = operation in (jacobian, hessians) or len(rows) <= BLOCKS[0]
        block = BLOCKS[0] if small_only else BLOCKS[1]
        function = compile_block(operation, self._layout, (block, rows.shape[1]), self._dtype)
        padded = np.zeros((max(-(-len(rows) // block), 1) * block, rows.shape[1]), self._dtype)
        padded[: len(rows)] = rows
        results = [
            np.asarray(function(self._weights, tf.constant(padded[start : start + block])))
            for start in range(0, len(padded), block)
        ]
        return (results[0] if len(results) == 1 else np.concatenate(results))[: len(rows)]
