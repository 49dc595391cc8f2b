from dataclasses import replace

import numpy as np
import pytest

from client_ray.hosts.problem import outcome
from client_ray.methods.design import reference_draws
from client_ray.methods.peak_search import find_peak, is_poor, trial_size
from client_ray.methods.start import is_astray
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Parameter, Space

SCALES = np.array([1e-3, 1, 50])
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def blind_space(lower=-400.0, upper=250.0):
    """No reference, and bounds that are hundreds of widths apart."""
    middle, width = (lower + upper) / 2, (upper - lower) / 12**0.5
    return Space(
        parameters=tuple(
            Parameter(
                name=f"x{i}", lower=lower * s, upper=upper * s, centre=middle * s, width=width * s
            )
            for i, s in enumerate(SCALES)
        )
    )


def normal(u):
    return -np.sum((u @ TURN * [1, 2, 5]) ** 2, axis=1) / 2


def cliffs(u):
    return np.sum(u - np.expm1(u), axis=1)


def search(shape, space, start):
    batches = []

    def log_posterior(points):
        batches.append(points)
        return shape(points / SCALES) - 500

    return find_peak(space, log_posterior, np.array(start) * SCALES), batches


@pytest.mark.parametrize(
    ("shape", "upper", "start"),
    [
        (normal, 250, [-300, 100, 20]),
        (cliffs, 690, [689, -300, 400]),
        (lambda u: cliffs(u @ TURN), 250, [100, -200, 50]),
        (lambda u: np.where(u.sum(axis=1) > 1, np.nan, normal(u)), 250, [-300, 100, 20]),
        (lambda u: normal(u) - 1e8 * (u.sum(axis=1) > 1), 250, [-300, 100, 20]),
        (normal, 0, [-300, -100, 0]),
    ],
    ids=["normal", "from -1e299", "turned cliffs", "failing", "penalty", "in a corner"],
)
def test_the_peak_and_its_widths_are_found(shape, upper, start):
    space = blind_space(upper=upper)
    found, batches = search(shape, space, start)
    points = np.concatenate(batches)
    assert len(np.unique(points, axis=0)) == len(points) < 200
    assert np.isfinite(space.log_prior(points)).all()
    assert shape(found.centre[None] / SCALES) > -10
    assert (np.abs(np.log(found.widths / SCALES)) < np.log(30)).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_long_bent_valley_with_a_kink_is_followed_and_fast_moves_share_slow_calls(seed):
    rng, asked = np.random.default_rng(seed), []
    mixing = np.linalg.qr(rng.normal(size=(10, 10)))[0] * np.geomspace(1, 5, 10)

    def shape(x):
        u = x @ mixing
        u[:, 1] -= 0.4 * u[:, 0] ** 2
        return -np.sum(u[:, :-1] ** 2, axis=1) / 2 - np.sqrt(2) * np.abs(u[:, -1])

    def log_posterior(x):
        asked.extend(x)
        return shape(x)

    parameters = [
        Parameter(name=f"x{i}", lower=-200, upper=200, centre=0, width=100, fast=i % 3 > 0)
        for i in range(10)
    ]
    space = Space(parameters=tuple(parameters))
    found = find_peak(space, log_posterior, rng.uniform(-60, 60, 10))
    assert shape(found.centre[None]) > -5
    assert len(np.unique(np.array(asked)[:, ~space.fast], axis=0)) < 0.6 * len(asked)


def test_a_search_is_repeatable_and_asks_for_many_points_at_once():
    first, second = (search(cliffs, blind_space(), [50, -300, 9])[1] for _ in range(2))
    assert np.array_equal(np.concatenate(first), np.concatenate(second))
    assert len(first) < 0.7 * sum(map(len, first))


@pytest.mark.parametrize("seed", range(10))
def test_only_a_poor_start_is_called_poor(seed):
    rng = np.random.default_rng(seed)
    wide = reference_draws(blind_space(), trial_size(3), rng) / SCALES
    assert is_poor(normal(wide))
    usual = 3 * rng.normal(size=(trial_size(3), 3)) + 10
    assert not is_poor(normal(usual))
    assert not is_poor(normal(usual) - 1e8 * (usual[:, 0] > 9))
    assert not is_poor(np.where(usual[:, 0] > 9, -np.inf, normal(usual)))


@pytest.mark.parametrize(
    ("losses", "purposes", "astray"),
    [
        ([7000, 9000, 6000], "start learn learn", True),
        ([7000, 9000], "start learn", False),
        ([7000, 9000, 3000], "start learn learn", False),
        ([700, 900, 800], "start learn learn", False),
        ([7000, 9000, 6000, 5000, 9000], "start learn learn search learn", False),
        ([9000, 4000, 3000, 2500], "start learn learn learn", True),
    ],
)
def test_a_run_is_astray_when_two_batches_stay_far_below_the_replays(losses, purposes, astray):
    calls = [outcome(-1.0 * loss) for loss in losses]
    table = EvaluationTable.of_replays(np.zeros((len(calls), 1)), calls, [])
    table = replace(table, purpose=np.array(purposes.split()), iteration=table.call)
    assert is_astray(table, peak=0.0) == astray
