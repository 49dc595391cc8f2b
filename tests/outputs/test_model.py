"""The model takes the step that suits the likelihood, judged by its exact gradient."""

from types import SimpleNamespace

import numpy as np
import pytest

from client_ray.hosts.problem import outcome
from client_ray.hosts.shapes import Shape
from client_ray.outputs.model import OutputModel
from client_ray.runs.table import EvaluationTable
from tests.outputs.test_response import Replays

POINTS = np.random.default_rng(0).normal(size=(30, 2))
OUTPUTS = POINTS @ [[1.0, 0.3, -0.5], [0.2, -1.0, 0.4]] + 0.3 * np.sin(POINTS[:, :1])
SPACE = Shape(lambda x: (x**2).sum(axis=1), None, [(-9, 9)] * 2, 0.0).space


def largest_error(chi2, gradient=lambda y: 2 * y):
    """Of the felt outputs, against g·y at the call that each vantage is nearest to."""
    table = EvaluationTable.of_replays(POINTS, [outcome(-chi2(y) / 2) for y in OUTPUTS], [])
    store, box = (
        SimpleNamespace(read=lambda call: {"y": OUTPUTS[call]}),
        np.array([[-9] * 2, [9] * 2]),
    )
    felt = OutputModel.fit(SPACE, table, store, box, 1e3, Replays(chi2)).felt
    exact = (OUTPUTS - OUTPUTS.mean(axis=0)) @ np.array([gradient(y) for y in OUTPUTS]).T
    assert felt.shape == (30, 5)
    return np.abs(felt[:, :, None] - exact[:, None]).max(axis=0).min(axis=1).max()


@pytest.mark.parametrize("step", [0.005, 0.02])
def test_the_steps_of_a_tabulated_likelihood_are_hardly_magnified(step):
    assert largest_error(lambda y: step * np.floor(y @ y / step)) < 3 * step


def test_a_likelihood_far_from_quadratic_is_felt_by_its_gradient():
    assert (
        largest_error(lambda y: y @ y + np.sin(4 * y).sum(), lambda y: 2 * y + 4 * np.cos(4 * y))
        < 0.2
    )


def test_a_likelihood_that_refuses_outputs_beyond_the_calls_is_still_felt():
    lowest = OUTPUTS.min(axis=0) - 1e-3
    assert largest_error(lambda y: y @ y if (y > lowest).all() else np.inf) < 0.6
