"""Times the compiled training and prediction against Keras, on one network and one data set.

python benchmarks/speed.py [--layers 2] [--layer-size 64]
"""

import argparse
import time

import numpy as np

from client_ray.network.adam import mean_loss, run_adam
from client_ray.network.compiled import Compiled, values
from client_ray.network.dataset import Dataset
from client_ray.network.layout import Layout
from client_ray.network.operations import alsing, tf
from client_ray.settings import resolve_settings

DIMENSION, POINTS, WALKERS = 27, 5000, 216


class Alsing(tf.keras.layers.Layer):
    def build(self, shape):
        self.beta = self.add_weight(shape=shape[-1:])
        self.gamma = self.add_weight(shape=shape[-1:])

    def call(self, x):
        return alsing(x, self.beta, self.gamma)


def keras_twin(layout, weights):
    layers = [tf.keras.Input((DIMENSION,))]
    for _ in range(layout.layers):
        layers += [tf.keras.layers.Dense(layout.layer_size), Alsing()]
    model = tf.keras.Sequential([*layers, tf.keras.layers.Dense(1)])
    model.set_weights(list(layout.views(weights).values()))
    return model


def seconds(action, repeats=1):
    """Processor time, which other work on the machine does not inflate."""
    started = time.process_time()
    for _ in range(repeats):
        action()
    return (time.process_time() - started) / repeats


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--layers", type=int, default=2)
    parser.add_argument("--layer-size", type=int, default=64)
    parser.add_argument("--epochs", type=int, default=30)
    options = parser.parse_args()
    rng, layout = (
        np.random.default_rng(0),
        Layout("plain", DIMENSION, options.layers, options.layer_size),
    )
    z = rng.normal(size=(POINTS, DIMENSION))
    target = ((z**2).sum(axis=1) - DIMENSION) / np.sqrt(2 * DIMENSION)
    data = Dataset(z, target, 1 + (z**2).mean(axis=1), np.arange(POINTS))
    training, validation, start = (
        data[POINTS // 10 :],
        data[: POINTS // 10],
        layout.random_weights(rng),
    )
    model = keras_twin(layout, start)
    model.compile(tf.keras.optimizers.Adam(1e-3), "mse")

    def ours(epochs):
        settings = resolve_settings({"epochs": epochs, "patience": epochs, "learning_rate": 1e-3})
        return run_adam(layout, start, training, validation, settings, rng)[0]

    def theirs(epochs):
        held = validation.z, validation.target, validation.tolerance**-2
        model.fit(
            training.z, training.target, sample_weight=training.tolerance**-2, batch_size=128,
            validation_data=held, epochs=epochs, verbose=0,
        )  # fmt: skip

    ours(1), theirs(1)  # compilation is not timed
    model.set_weights(list(layout.views(start).values()))
    report(
        "training, an epoch",
        *(seconds(lambda f=f: f(options.epochs)) / options.epochs for f in (ours, theirs)),
    )
    keras_weights = np.concatenate([array.ravel() for array in model.get_weights()])
    losses = [
        mean_loss(layout, weights, validation) for weights in (ours(options.epochs), keras_weights)
    ]
    print(f"validation loss: ours {losses[0]:.4f}, Keras {losses[1]:.4f}")

    network, walkers = Compiled(layout, keras_weights), z[:WALKERS].astype(np.float32)
    calls = (lambda: network(values, walkers), lambda: model(walkers).numpy()[:, 0])
    np.testing.assert_allclose(calls[0](), calls[1](), atol=1e-4)
    report(f"a batch of {WALKERS} walkers", *(seconds(call, 300) for call in calls))


def report(task, ours, theirs):
    print(
        f"{task}: ours {1e3 * ours:.2f} ms, Keras {1e3 * theirs:.2f} ms, {theirs / ours:.1f} times"
    )


if __name__ == "__main__":
    main()
