from client_ray.network.operations import tf


def test_a_gpu_would_multiply_in_full_single_precision():
    assert not tf.config.experimental.tensor_float_32_execution_enabled()
