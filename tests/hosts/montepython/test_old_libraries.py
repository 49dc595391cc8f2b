import importlib

import numpy as np
import pytest

from client_ray.hosts.montepython.old_libraries import (
    accept_single_arrays,
    asscalar,
    derivative,
    interp2d,
)


def cubic(x, y):
    return x**3 - 2 * x * y + y**2


def test_interp2d_is_exact_for_a_cubic():
    x, y = np.linspace(2, 0, 6), np.linspace(0, 3, 7)
    spline = interp2d(x, y, cubic(*np.meshgrid(x, y)), kind="cubic")
    np.testing.assert_allclose(spline(0.3, 1.1), [cubic(0.3, 1.1)])
    u, v = np.array([0.1, 0.5, 1.9]), np.array([1.0, 2.2])
    np.testing.assert_allclose(spline(u, v), cubic(*np.meshgrid(u, v)))


def test_derivative_is_the_central_difference():
    assert derivative(cubic, 2.0, dx=0.5, args=(1.0,)) == pytest.approx(3 * 2**2 - 2 + 0.5**2)


def test_only_a_name_that_is_always_called_becomes_lenient(write, monkeypatch):
    path = write("old_style.py", "def f(a): return float(a), isinstance(3, int), int('11', 2)")
    monkeypatch.syspath_prepend(path.parent)
    module = importlib.import_module("old_style")
    accept_single_arrays(module)
    assert module.f(np.array([[1.5]])) == (1.5, True, 3)
    with pytest.raises(TypeError):
        module.f(np.ones(2))


def test_asscalar_takes_a_numpy_number_as_well_as_an_array():
    assert asscalar(np.float64(2.5)) == asscalar(np.array([2.5])) == 2.5
