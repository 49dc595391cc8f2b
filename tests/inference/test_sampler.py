import numpy as np
import pytest
from scipy import stats

from client_ray.hosts.shapes import SHAPES, two_modes
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.sampling.mixture import Mixture, fit_mixture
from client_ray.sampling.moves import DifferenceMove, MixtureMove, StretchMove
from client_ray.sampling.sampler import explore, run_until
from client_ray.sampling.stretch import stretch_chain
from client_ray.sampling.walkers import advance, walk
from client_ray.settings import resolve_settings

LOPSIDED = Mixture(
    np.array([0.8, 0.2]), np.array([[0.5, 0], [-1, 1]]), np.array([np.eye(2), np.eye(2) / 2]), 5.0
)


def normal(points):
    return -0.5 * (points**2).sum(axis=1)


def posterior_of(problem):
    def log_density(points):
        with np.errstate(invalid="ignore"):
            values = problem.space.log_prior(points) + problem.log_likelihood(points)
        return np.where(np.isnan(values), -np.inf, values)

    return log_density, np.array([problem.space.lower, problem.space.upper])


def test_mixture_density_is_scipys():
    points = np.random.default_rng(0).normal(size=(20, 2))
    parts = zip(LOPSIDED.shares, LOPSIDED.means, LOPSIDED.roots, strict=True)
    exact = sum(
        w * stats.multivariate_t(mean, root @ root.T, 5).pdf(points) for w, mean, root in parts
    )
    np.testing.assert_allclose(np.exp(LOPSIDED.log_density(points)), exact)


def test_mixture_finds_two_modes_and_their_weights():
    mixture = fit_mixture(two_modes().exact_draws(4000, np.random.default_rng(0)))
    assert sorted(mixture.shares) == pytest.approx([0.3, 0.7], abs=0.03)


@pytest.mark.parametrize(
    "make", [StretchMove, DifferenceMove, lambda *both: MixtureMove(*both, LOPSIDED)]
)
def test_each_move_brings_walkers_to_the_exact_distribution(make):
    rng = np.random.default_rng(0)
    points, _ = advance(walk(rng.uniform(0, 3, (8000, 2)), [make(normal, rng)], rng), 120)
    assert stats.kstest(points[:, 0], "norm").pvalue > 0.001
    assert stats.kstest((points**2).sum(axis=1), stats.chi2(2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "name", ["two_modes", "heavy_tails", "prior_limited", "one_dimension", "undefined_region"]
)
def test_chains_of_hard_shapes_match_exact_draws(name):
    rng, problem = np.random.default_rng(0), SHAPES[name]()
    chain, _ = explore(*posterior_of(problem), problem.space.centre[None], 20_000, rng)
    exact = problem.exact_draws(200_000, rng)
    for percent in (68, 95):
        ends = credible_interval(chain.points, percent), credible_interval(exact, percent)
        assert credible_metric(*ends).max() < 0.04
    assert chain.effective_samples.min() >= 20_000


def test_walkers_that_never_cross_between_modes_give_few_effective_samples():
    rng, problem = np.random.default_rng(0), two_modes(distance=20)
    move = StretchMove(posterior_of(problem)[0], rng)
    chain = run_until(problem.exact_draws(256, rng), [move], 5000, 20, rng)
    assert chain.effective_samples.min() < 500


def test_the_papers_chain_samples_a_tempered_posterior():
    settings = resolve_settings({"burn_in": 200, "steps_per_check": 1000, "walkers": 64})
    box, rng = np.array([[-30.0, -30], [30, 30]]), np.random.default_rng(0)
    chain = stretch_chain(lambda x: normal(x) / 7, box, np.zeros((1, 2)), settings, rng)
    np.testing.assert_allclose(chain.points.var(axis=0), 7, rtol=0.08)
    assert 25 * 64 <= chain.effective_samples.min() < 200 * 64
