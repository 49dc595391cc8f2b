"""What a likelihood feels of the outputs, against the exact gradient of a quadratic χ²."""

import numpy as np
import pytest

from client_ray.hosts.problem import outcome
from client_ray.outputs.response import responses
from client_ray.truth.mixer import Mixer

OUTPUTS = np.random.default_rng(0).normal(size=(30, 4))


class Replays:
    def __init__(self, chi2):
        self._chi2 = chi2

    def replay(self, points, weights, mixer):
        return [outcome(-float(self._chi2(mixer(row)["y"])) / 2) for row in weights]


def largest_error(chi2, first=0):
    vantages, mixer = np.array([first, 7]), Mixer.of([{"y": y} for y in OUTPUTS])
    exact = (OUTPUTS - OUTPUTS.mean(axis=0)) @ (2 * OUTPUTS[vantages].T)
    _, wide = responses(OUTPUTS, vantages, mixer, Replays(chi2))
    return np.abs(wide - exact).max()


@pytest.mark.parametrize("step", [1e-4, 0.02])
def test_the_steps_of_a_tabulated_likelihood_are_hardly_magnified(step):
    assert largest_error(lambda y: step * np.floor(y @ y / step)) < 3 * step


def test_a_likelihood_that_refuses_outputs_beyond_the_calls_is_still_felt():
    lowest = OUTPUTS.min(axis=0) - 1e-3

    def chi2(y):
        return y @ y if (y > lowest).all() else np.inf

    assert largest_error(chi2) < 1e-3
    # From a call at the limit, only a one-sided difference is left.
    assert 0.01 < largest_error(chi2, first=OUTPUTS[:, 0].argmin()) < 0.6
