"""Adam (Kingma and Ba 2015) with early stopping; many mini-batches to one compiled call."""

from functools import cache
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.compiled import Compiled, values
from client_ray.network.dataset import Dataset
from client_ray.network.layout import Layout
from client_ray.network.operations import tf
from client_ray.settings import Settings

BETA_1, BETA_2, EPSILON = 0.9, 0.999, 1e-7
# Mini-batches arrive in blocks of one fixed shape, so a growing data set compiles nothing anew.
BLOCK_STEPS = 40
# A small data set is passed over several times an epoch.
FEWEST_STEPS = 8


@cache
def compile_steps(layout: Layout) -> Any:
    def steps(state: Any, batches: tf.Tensor, count: tf.Tensor, rate: tf.Tensor) -> Any:
        def step(index: tf.Tensor, state: Any) -> Any:
            weights, mean, square, time = state
            batch = batches[index]
            misfit = (values(layout, weights, batch[:, :-2]) - batch[:, -2]) / batch[:, -1]
            slope = tf.gradients(tf.reduce_mean(tf.square(misfit)), weights)[0]
            time += 1
            mean += (1 - BETA_1) * (slope - mean)
            square += (1 - BETA_2) * (tf.square(slope) - square)
            size = rate * tf.sqrt(1 - BETA_2**time) / (1 - BETA_1**time)
            weights -= size * mean / (tf.sqrt(square) + EPSILON)
            return index + 1, (weights, mean, square, time)

        return tf.while_loop(lambda index, _: index < count, step, (0, state))[1]

    return tf.function(steps, jit_compile=True, autograph=False)


def mean_loss(layout: Layout, weights: Floats, data: Dataset) -> float:
    predicted = Compiled(layout, weights)(values, data.z)
    return float(np.mean(((predicted - data.target) / data.tolerance) ** 2))


def run_adam(
    layout: Layout,
    weights: Floats,
    training: Dataset,
    validation: Dataset,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """The weights of the epoch with the lowest validation loss, and that loss."""
    rows = np.column_stack([training.z, training.target, training.tolerance]).astype(np.float32)
    steps = max(-(-len(rows) // settings.batch_size), FEWEST_STEPS)
    batches = np.ones((BLOCK_STEPS, settings.batch_size, rows.shape[1]), np.float32)
    zeros = tf.zeros(layout.size)
    state = (tf.constant(weights, tf.float32), zeros, zeros, tf.constant(0.0))
    rate = tf.constant(settings.learning_rate, tf.float32)
    best, best_loss, best_epoch = weights, np.inf, 0
    for epoch in range(settings.epochs):
        order = np.resize(rng.permutation(len(rows)), (steps, settings.batch_size))
        for block in np.split(order, range(BLOCK_STEPS, steps, BLOCK_STEPS)):
            batches[: len(block)] = rows[block]
            state = compile_steps(layout)(
                state, tf.constant(batches), tf.constant(len(block)), rate
            )
        current = state[0].numpy()
        loss = mean_loss(layout, current, validation if len(validation) else training)
        if loss < best_loss:
            best, best_loss, best_epoch = current, loss, epoch
        elif epoch - best_epoch >= settings.patience or not np.isfinite(loss):
            break
    return best.astype(np.float64), best_loss
