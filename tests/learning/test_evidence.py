"""What is known of a surrogate's error without true calls, on a unit Gaussian."""

from types import SimpleNamespace

import numpy as np
import pytest

from client_ray.convergence import evidence
from client_ray.convergence.error import Intervals
from client_ray.settings import resolve_settings

DRAWS = np.random.default_rng(0).normal(size=(16_000, 2))
INFLUENCE = Intervals(DRAWS, np.zeros(2)).influence(DRAWS)
ROWS = SimpleNamespace(call=np.arange(4), points=DRAWS[-4:])


def shifted(mean):
    return lambda x: -np.sum((x - [mean, 0]) ** 2, axis=1) / 2


def gathered(cheap_truth, calls=(0, 1, 2, 3), earlier=()):
    this = SimpleNamespace(
        surrogate=SimpleNamespace(fit=shifted(0)),
        predict=lambda x: (shifted(0)(x), {}),
        trainer=SimpleNamespace(predict=lambda fit, x: (fit(x), {})),
        learner=SimpleNamespace(cheap_truth=cheap_truth),
        samples=SimpleNamespace(draws=DRAWS),
        settings=resolve_settings(),
        noise=0.0,
        calls=list(calls),
    )
    return evidence.Evidence(this, list(earlier))


def largest_moves(known):
    return np.abs(known.known_moves(ROWS, np.full(4, 0.25), INFLUENCE)).max(axis=0)


@pytest.mark.parametrize("mean", [0.0, 0.03, 0.08])
def test_a_network_that_is_off_its_cheap_truth_shows_that_shift_at_no_call(mean):
    along, across = largest_moves(gathered(shifted(mean)))
    assert along == pytest.approx(mean, rel=0.2) and across <= mean / 5


def test_calls_are_held_against_the_cheap_truth_wherever_it_works():
    def cheap_truth(x):
        return np.where((x == ROWS.points[0]).all(axis=1), -np.inf, shifted(1)(x))

    known, network = gathered(cheap_truth), shifted(0)(ROWS.points)
    np.testing.assert_array_equal(known.predicted(ROWS, by_baseline=False), network)
    expected = [network[0], *shifted(1)(ROWS.points[1:])]
    np.testing.assert_array_equal(known.predicted(ROWS, by_baseline=True), expected)


@pytest.mark.parametrize(("model", "shift"), [(None, 0.02), (shifted(0.1), 0.05)])
def test_an_earlier_baseline_counts_by_its_share_of_the_rows(model, shift):
    earlier = evidence.Tested(SimpleNamespace(fit=shifted(0.04)), model, [0, 1])
    known = gathered(None, calls=[2, 3], earlier=[earlier])
    assert largest_moves(known)[0] == pytest.approx(shift, rel=0.2)
