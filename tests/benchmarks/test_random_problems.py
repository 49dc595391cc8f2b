import numpy as np
import pytest

from benchmarks.random_problems import FEATURES, RandomProblem, random_problem


def imbalance(problem, log_density, count=20_000):
    """The largest drift, in standard errors, that one Metropolis step gives the exact draws.

    Draws follow a density only if a step under it moves no expectation. Differences of draws
    are symmetric proposals, and also jump between modes.
    """
    rng = np.random.default_rng(0)
    x, a, b = problem.exact_draws(3 * count, rng).reshape(3, count, -1)
    y = x + rng.choice([0.2, 1.0], (count, 1)) * (a - b)
    here, there = log_density(x), log_density(y) + problem.space.prior_terms(y)
    assert np.isfinite(here).all()
    chance = np.exp(np.minimum(there - here, 0))[:, None]

    def statistics(points, values):
        z = (points - x.mean(axis=0)) / x.std(axis=0)
        return np.column_stack([np.tanh(z), np.tanh(z) ** 2, np.maximum(values, here.min())])

    drift = chance * (statistics(y, there) - statistics(x, here))
    return np.abs(drift.mean(axis=0) / drift.std(axis=0)).max() * np.sqrt(count)


@pytest.mark.parametrize(
    ("dimension", "features"),
    [(2, [name]) for name in list(FEATURES)[:9] + ["second_mode"]]
    + [(2, FEATURES), (7, FEATURES), (25, FEATURES)],
)
def test_exact_draws_follow_the_density(dimension, features):
    problem = RandomProblem(dimension, features, seed=1)
    assert imbalance(problem, problem.log_likelihood) < 4


def test_a_wrong_density_would_be_noticed():
    problem = RandomProblem(3, ["curved", "skewed"], seed=1)
    assert imbalance(problem, lambda x: 1.15 * problem.log_likelihood(x)) > 5


def test_a_seed_fixes_the_problem_and_its_reference_is_allowed():
    for seed in range(8):
        space = random_problem(seed).space
        assert space == random_problem(seed).space
        assert np.isfinite(space.log_prior(space.centre[None]))


def test_replaying_recorded_outputs_gives_the_likelihood():
    for seed in range(4):
        problem = RandomProblem(7, ["theory", "derived", "curved", "funnel", "noise"], seed)
        point = problem.exact_draws(1, np.random.default_rng(0))[0]
        call = problem.evaluate(point)
        again = problem.replay(np.where(problem.space.fast, point, 0), call.outputs)
        assert again.log_likelihood == pytest.approx(call.log_likelihood)
        assert again.derived == pytest.approx(call.derived)
