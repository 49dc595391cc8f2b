"""The hardware on which TensorFlow runs the network."""

from client_ray.surrogates.network import tf


def gpu_name() -> str | None:
    """The GPU that TensorFlow uses, if it has both a card and CUDA's libraries."""
    for gpu in tf.config.get_visible_devices("GPU"):
        return tf.config.experimental.get_device_details(gpu).get("device_name", gpu.name)
    return None
