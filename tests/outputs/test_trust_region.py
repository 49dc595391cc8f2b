"""Where replays go while their proposal is far too wide, on a Gaussian whose Δχ² is known."""

import numpy as np
import pytest

from client_ray.hosts.problem import outcome
from client_ray.outputs.trust_region import trust_region
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Parameter, Space

SPACE = Space(parameters=tuple(Parameter(name=f"x{i}", centre=0, width=1) for i in range(20)))
FLOOR = 44.0


def chi2(points):
    return np.sum(points**2, axis=1)


def rows(points, values=None):
    values = -chi2(points) / 2 if values is None else values
    return EvaluationTable.of_replays(points, [outcome(float(value)) for value in values], [])


@pytest.mark.parametrize("width", [3, 30, 1e4])
def test_points_that_are_far_too_wide_come_to_the_edge_of_the_posterior(width):
    rng = np.random.default_rng(0)
    points, known = width * rng.normal(size=(500, 20)), rows(np.outer([0, 50], np.ones(20)))
    trusted = trust_region(SPACE, points, rows(points[:40]), known, FLOOR, rng)
    assert np.median(chi2(trusted)) == pytest.approx(FLOOR, rel=0.2)


@pytest.mark.parametrize("values", [None, np.full(40, -np.inf)], ids=["probable", "all failed"])
def test_other_points_stay_where_they_are(values):
    rng = np.random.default_rng(0)
    points, known = rng.normal(size=(500, 20)), rows(np.zeros((1, 20)))
    assert trust_region(SPACE, points, rows(points[:40], values), known, FLOOR, rng) is points
