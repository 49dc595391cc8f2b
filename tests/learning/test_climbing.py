"""The search for other modes, on likelihoods whose modes are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from client_ray.hosts.shapes import heavy_tails, poor_start, two_modes
from client_ray.methods.climbing import Climb
from client_ray.methods.scouts import STARTS, Ellipsoid, scout_count, scout_points
from client_ray.settings import resolve_settings
from tests.finished import box_space


def climbed(problem, draws, far, expected=lambda points: np.full(len(points), np.nan)):
    """The points that a climb from `far` evaluates, when the posterior seems to be `draws`."""
    seen = [far[:0]]

    def truth(points):
        seen.append(points)
        return problem.log_likelihood(points)

    points = np.vstack([draws[:200], far])
    values = problem.log_likelihood(points)
    climb = Climb(problem.space, Ellipsoid(draws), values.max(), truth, expected)
    climb.follow_hints(points, values)
    return np.vstack(seen)


@pytest.mark.parametrize("seed", range(10))
def test_one_point_on_the_slope_of_an_unknown_mode_leads_to_its_peak(seed):
    rng = np.random.default_rng(seed)
    direction = rng.normal(size=(1, 4))
    hint = 4.5 + 2.5 * direction / np.linalg.norm(direction)
    points = climbed(two_modes(), rng.normal(size=(5000, 4)), hint)
    assert np.linalg.norm(points - 4.5, axis=1).min() < 0.6 and len(points) <= 21


@pytest.mark.parametrize(("shape", "most_calls"), [(poor_start, 0), (heavy_tails, 2 * 11)])
def test_a_single_mode_costs_at_most_one_step(shape, most_calls):
    problem, rng = shape(), np.random.default_rng(0)
    draws = problem.exact_draws(20_000, rng)
    far = scout_points(problem.space, Ellipsoid(draws), draws[:0], 100, rng)
    assert len(far) > 50 and len(climbed(problem, draws, far)) <= most_calls


@pytest.mark.parametrize("dimension", range(1, 9))
def test_a_narrow_mode_nine_widths_away_is_found_in_any_direction(dimension):
    rng, space = np.random.default_rng(dimension), box_space([(-40, 40)] * dimension)
    draws = rng.normal(size=(5000, dimension))
    count = scout_count(space, resolve_settings())
    far = scout_points(space, Ellipsoid(draws), draws[:0], count, rng)
    for direction in rng.normal(size=(30, dimension)):
        centre = 9 * direction / np.linalg.norm(direction)

        def both(points, centre=centre):
            second = -np.sum((points - centre) ** 2, axis=1) / 0.98 + np.log(0.25 / 0.7**dimension)
            return np.logaddexp(-np.sum(points**2, axis=1) / 2, second)

        seen = climbed(SimpleNamespace(space=space, log_likelihood=both), draws, far)
        assert np.linalg.norm(np.vstack([far, seen]) - centre, axis=1).min() < 2


def test_starts_lead_to_a_mode_in_many_dimensions():
    rng, space = np.random.default_rng(0), box_space([(-60, 60)] * 20)
    draws, centre = rng.normal(size=(20_000, 20)), np.full(20, 4.0)

    def first(points):
        return -np.sum(points**2, axis=1) / 2

    problem = SimpleNamespace(
        space=space, log_likelihood=lambda x: np.logaddexp(first(x), first(x - centre) - 3)
    )
    starts = 7 * rng.normal(size=(STARTS, 20))
    assert np.linalg.norm(climbed(problem, draws, starts, first) - centre, axis=1).min() < 2


def test_a_slope_shows_beside_a_mode_that_falls_faster_than_a_gaussian():
    def steep(points):
        return -(np.sum(points**2, axis=1) ** 2) / 12

    def both(points):
        return np.logaddexp(steep(points), -2 * np.sum((points - 4.5) ** 2, axis=1))

    problem = SimpleNamespace(space=two_modes().space, log_likelihood=both)
    draws, far = np.random.default_rng(0).normal(size=(5000, 4)), np.array([[2.0, 7, 2, 7]])
    assert len(climbed(problem, draws, far)) == 0
    assert np.linalg.norm(climbed(problem, draws, far, steep) - 4.5, axis=1).min() < 0.6


def test_a_mode_shows_inside_the_ellipsoid_of_a_curved_one():
    rng, space = np.random.default_rng(0), box_space([(-60, 60)] * 14)
    draws, centre = rng.normal(size=(20_000, 14)), np.pad([0.0, 11], (0, 12))
    draws[:, 1] += 3 * draws[:, 0] ** 2

    def first(x):
        return -(x[:, 0] ** 2 + (x[:, 1] - 3 * x[:, 0] ** 2) ** 2 + np.sum(x[:, 2:] ** 2, 1)) / 2

    def both(x):
        return np.logaddexp(first(x), -np.sum((x - centre) ** 2, axis=1) / 2 - 1)

    start, posterior = centre + np.pad([0.0, 0], (0, 12), constant_values=1.2), Ellipsoid(draws)
    assert posterior.radii(start[None]) < posterior.reach
    seen = climbed(SimpleNamespace(space=space, log_likelihood=both), draws, start[None], first)
    # The verdict then holds a point that is far more probable than the known mode allows.
    assert (both(seen) - first(seen))[both(seen) > both(start[None])].max() > 10
