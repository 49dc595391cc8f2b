"""A surrogate in TensorFlow operations, which differentiate it by its parameters."""

from functools import cache
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.fit import Fit
from client_ray.network.operations import tf
from client_ray.network.portable import Network


class Derivatives:
    """`points` have the shape (n, d). Slopes go on beyond the learned region."""

    def __init__(self, fit: Fit) -> None:
        self._network = Network(fit.to_arrays(), tf.experimental.numpy)
        signature = tf.TensorSpec([None, fit.box.shape[1]], tf.float64)
        self._traced = cache(
            lambda function: tf.function(function, autograph=False).get_concrete_function(signature)
        )

    def log_likelihood(self, points: Any) -> Any:
        points = tf.cast(tf.convert_to_tensor(points, dtype_hint=tf.float64), tf.float64)
        return self._network.log_likelihood(points)

    def gradient(self, points: Floats) -> Floats:
        return np.array(self._traced(self._gradient)(tf.constant(points)))

    def hessian(self, points: Floats) -> Floats:
        return np.array(self._traced(self._hessian)(tf.constant(points)))

    def _gradient(self, points: Any) -> Any:
        return tf.gradients(self._network.extrapolated(points), points)[0]

    def _hessian(self, points: Any) -> Any:
        with tf.GradientTape() as tape:
            tape.watch(points)
            slopes = self._gradient(points)
        return tape.batch_jacobian(slopes, points)
