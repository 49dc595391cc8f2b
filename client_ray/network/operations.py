"""The network's mathematics, as TensorFlow operations on a flat vector of weights."""

import os

from client_ray.network.layout import Layout
from client_ray.network.portable import MOST_POWER, MOST_SKEW, TAIL_UNIT

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")

import tensorflow as tf  # noqa: E402  (reads the variables above as it loads)

# A GPU would round products to ten bits, which more than doubles a fit's error in simulation.
tf.config.experimental.enable_tensor_float_32_execution(False)

__all__ = ["gpu_name", "output", "tf", "unpack"]


def gpu_name() -> str | None:
    """The GPU that TensorFlow uses, if it has both a card and CUDA's libraries."""
    for gpu in tf.config.get_visible_devices("GPU"):
        return tf.config.experimental.get_device_details(gpu).get("device_name", gpu.name)
    return None


def alsing(x: tf.Tensor, beta: tf.Tensor, gamma: tf.Tensor) -> tf.Tensor:
    """The activation of Alsing et al. (2020): slope γ far left, 1 far right, sharpness β."""
    return (gamma + tf.sigmoid(beta * x) * (1 - gamma)) * x


def unpack(layout: Layout, flat: tf.Tensor) -> dict[str, tf.Tensor]:
    pieces = tf.split(flat, layout.sizes)
    return {
        name: tf.reshape(piece, shape)
        for (name, shape), piece in zip(layout.shapes.items(), pieces, strict=True)
    }


def hidden(layout: Layout, weights: dict[str, tf.Tensor], z: tf.Tensor) -> tf.Tensor:
    """The last hidden layer: (n, d) -> (n, layer_size).

    A degeneracy begins to curve as a parabola, which one node of the first layer gives by its bow.
    """
    for layer in range(layout.layers):
        z = z @ weights[f"kernel{layer}"] + weights[f"bias{layer}"]
        active = alsing(z, weights[f"beta{layer}"], weights[f"gamma{layer}"])
        z = active + weights["bow"] * z * z if "bow" in weights and not layer else active
    return z


def output(layout: Layout, weights: dict[str, tf.Tensor], z: tf.Tensor) -> tf.Tensor:
    """χ² in the network's own units: (n, d) -> (n,).

    For `squares` it is c + φ(Σ h(r)) with r = Az + a + g(z), which can never fall below c. h is a
    square with a skew, and a power of its own outside a core: that spans kinks and heavy tails.
    Each mode has such a sum, and their likelihoods add.
    """
    readout = hidden(layout, weights, z) @ weights["readout"] + weights["offset"]
    if layout.kind == "plain":
        return readout[:, 0]
    residuals = z @ weights["linear"] + readout
    residuals *= 1 + MOST_SKEW * tf.tanh(weights["skew"] * residuals)
    core, squares = tf.exp(2 * weights["core"]), tf.square(residuals)
    power = MOST_POWER * tf.tanh(weights["power"])
    squares *= tf.exp(-power * tf.math.log((core + squares) / (core + 1)))
    squares = tf.reduce_sum(tf.reshape(squares, [-1, layout.modes, layout.residuals]), axis=2)
    chi2 = weights["lowest"] + _bend_tails(squares, TAIL_UNIT * weights["tail"])
    return -2 * tf.reduce_logsumexp(-chi2 / 2, axis=1) if layout.modes > 1 else chi2[:, 0]


def _bend_tails(squares: tf.Tensor, alpha: tf.Tensor) -> tf.Tensor:
    """φ(s) = log(1 + αs) / α, which is Student's t; continued smoothly through α = 0."""
    bend = alpha * squares
    heavy = tf.maximum(bend, 1e-3)
    return squares * tf.where(bend > 1e-3, tf.math.log1p(heavy) / heavy, 1 - bend / 2)
