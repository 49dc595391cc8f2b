import numpy as np

from client_ray.hosts.shapes import Shape
from client_ray.outputs.lapses import around_lapses

SPACE = Shape(lambda x: (x**2).sum(axis=1), None, [(-5, 5)] * 2, 0.0).space
POINTS = np.array([[0.0, 0.0], [4.9, 3.0], [-3.0, 0.0]])


def neighbours(excess, most=1000):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(500, 2))
    return around_lapses(SPACE, POINTS, np.array(excess), draws, 0.05, most, rng)


def test_rows_go_around_an_underrated_point_only_and_stay_within_the_prior():
    points = neighbours([0.1, 1.0, -3.0])
    assert len(np.unique(points, axis=0)) > 10 and (np.abs(points) <= 5).all()
    assert (np.linalg.norm(points - POINTS[1], axis=1) < 1.5).all()


def test_a_good_network_costs_no_rows_and_a_bad_one_a_limited_number():
    assert neighbours([0.1, 0.2, -0.1]).shape == (0, 2)
    assert len(neighbours([9.0, 9.0, 9.0], most=20)) == 20
