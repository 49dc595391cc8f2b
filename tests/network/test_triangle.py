import numpy as np
import pytest

from client_ray.network import triangle
from client_ray.network.operations import tf


@pytest.mark.parametrize("size", [1, 7, 8, 9, 30])
def test_strips_give_the_gram_matrix_and_its_inverse(size, monkeypatch):
    monkeypatch.setattr(triangle, "_STRIP", 8)
    rng = np.random.default_rng(size)
    rows, vector = rng.normal(size=(90, size)).astype(np.float32), rng.normal(size=size)
    gram = triangle.lower_gram(map(tf.constant, np.array_split(rows, 4)), size)
    np.testing.assert_allclose(np.tril(gram), np.tril(rows.T @ rows), atol=1e-4)
    solved = triangle.Inverse(tf.linalg.cholesky(gram))(vector)
    np.testing.assert_allclose(solved, np.linalg.solve(rows.T @ rows, vector), atol=1e-6)
