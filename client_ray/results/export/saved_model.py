"""A TensorFlow SavedModel, traced from the same code that the other exports run in NumPy."""

from pathlib import Path
from typing import Any

from client_ray.results.export.bundle import Bundle
from client_ray.results.export.standalone import Surrogate


def write_saved_model(folder: Path, bundle: Bundle) -> None:
    from client_ray.network.operations import tf

    network = Surrogate(bundle.archive, "", tf.experimental.numpy)
    signature = [tf.TensorSpec([None, bundle.space.dimension], tf.float64, name="x")]

    def gradient(x: Any) -> Any:
        return tf.gradients(network.log_likelihood(x), x)[0]

    def serve(x: Any) -> dict[str, Any]:
        return {"log_likelihood": network.log_likelihood(x)}

    def traced(function: Any) -> Any:
        return tf.function(function, input_signature=signature, autograph=False)

    module = tf.Module()
    module.parameters = tf.Variable(network.parameters, trainable=False)
    module.__call__ = module.log_likelihood = traced(network.log_likelihood)
    module.gradient = traced(gradient)
    tf.saved_model.save(module, str(folder), signatures=traced(serve))
