from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from client_ray.hosts.shapes import SHAPES, curved, two_modes
from client_ray.network.emulator import Emulator
from client_ray.network.layout import Layout
from client_ray.sampling.chain import move_on, walk_alone
from client_ray.sampling.importance import ImportanceSampler, Weighted
from client_ray.sampling.metrics import credible_interval, credible_metric
from client_ray.sampling.mixture import Mixture, fit_mixture
from client_ray.sampling.moves import BatchMove, DifferenceMove, MixtureMove, StretchMove
from client_ray.sampling.sampler import MOST_DRIFT, _weigh, sample
from client_ray.sampling.stretch import stretch_chain
from client_ray.sampling.target import Target, posterior
from client_ray.sampling.walkers import advance, mixed_moves, walk
from client_ray.settings import resolve_settings
from client_ray.space.parameters import Space
from tests.finished import box_space, exact_gaussian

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
    chain = sample(Target(*posterior_of(problem), problem.space.centre[None]), 20_000, rng).chain
    exact = problem.exact_draws(200_000, rng)
    for percent in (68, 95):
        ends = credible_interval(chain.points, percent), credible_interval(exact, percent)
        assert credible_metric(*ends).max() < 0.04
    assert chain.effective_samples.min() >= 20_000


def test_walkers_that_never_cross_between_modes_give_few_effective_samples():
    rng, problem = np.random.default_rng(0), two_modes(distance=20)
    move = StretchMove(posterior_of(problem)[0], rng)
    chain = walk_alone(problem.exact_draws(256, rng), [move], 5000, 20, rng)
    assert chain.effective_samples.min() < 500


def test_walkers_alone_fill_arms_that_their_start_lacks():
    rng, problem = np.random.default_rng(0), curved()
    exact, density = problem.exact_draws(200_000, rng), posterior_of(problem)[0]
    rough = exact[np.linalg.norm(exact, axis=1) < 3.5][:4096]
    moves = mixed_moves(density, fit_mixture(exact[:8192]), rng)
    chain = walk_alone(rough, moves, 10_000, 600, rng)
    errors = [
        credible_metric(credible_interval(points, 95), credible_interval(exact, 95)).max()
        for points in (rough, chain.points)
    ]
    assert errors[0] > 0.3 and errors[1] < 0.05
    assert chain.effective_samples.min() >= 10_000 and chain.drift < MOST_DRIFT


def test_walkers_that_stay_in_an_arm_keep_the_error_of_its_weight():
    class WithinEachSide(BatchMove):
        def propose(self, model, state):
            is_out = state.coords > 1.5
            sides = np.where(is_out, 1.5, -np.inf), np.where(is_out, np.inf, 1.5)
            state.coords = stats.truncnorm.rvs(*sides, random_state=self.rng)
            return state, is_out[:, 0]

    rng = np.random.default_rng(0)
    draws = stats.norm.ppf(np.linspace(0, 1, 1002)[1:-1, None])
    weighted = Weighted(draws, np.zeros(1000), np.zeros(1000))
    chain = move_on(weighted, [WithinEachSide(normal, rng)], 20_000, 1, rng)
    # The share below the 84% quantile inherits the binomial error of the share beyond 1.5.
    arm = stats.norm.sf(1.5)
    variance = (0.84 / (1 - arm)) ** 2 * arm * (1 - arm) / 1000 + 0.84 * 0.16 / 40_000
    assert chain.effective_samples[0] == pytest.approx(0.84 * 0.16 / variance, rel=0.1)


def test_proposals_that_are_fitted_to_heavy_draws_take_no_mass_from_the_arms():
    rng, problem = np.random.default_rng(0), curved(10)
    exact = problem.exact_draws(4000, rng)
    sampler = ImportanceSampler(Target(*posterior_of(problem), exact), exact, 2 * exact)
    sampler.cool(rng)
    draws = _weigh(sampler, 30_000, rng)
    chi2 = -2 * problem.log_likelihood(draws.points)
    assert draws.weights() @ chi2 == pytest.approx(10, abs=0.08)


def test_the_papers_chain_samples_a_tempered_posterior():
    settings = resolve_settings({"burn_in": 200, "steps_per_check": 1000, "walkers": 64})
    box, rng = np.array([[-30.0, -30], [30, 30]]), np.random.default_rng(0)
    chain = stretch_chain(Target(lambda x: normal(x) / 7, box, np.zeros((1, 2))), settings, rng)
    np.testing.assert_allclose(chain.var(axis=0), 7, rtol=0.08)


def test_walkers_show_the_mass_that_weighted_draws_lack():
    rng, draws = np.random.default_rng(0), np.random.default_rng(1).normal(size=(8000, 2))

    def drift(points):
        weighted = Weighted(points, np.zeros(len(points)), np.zeros(len(points)))
        return move_on(weighted, [DifferenceMove(normal, rng)], 4000, 30, rng).drift

    assert drift(draws) < MOST_DRIFT < drift(draws[draws[:, 0] < 1.8])


KNOTS = np.linspace(1.2, 8, 12)


def test_a_late_heavy_weight_does_not_discard_the_weighted_draws():
    batches = []

    def log_density(points):
        values = normal(points)
        batches.append(len(points))
        # Once, after the first draws have proved good, one of them outweighs all the others.
        if len(points) > 4000 and sum(size > 4000 for size in batches) == 6:
            values[0] += 12
        return values

    target = Target(log_density, np.array([[-8.0] * 2, [8.0] * 2]), np.zeros((1, 2)))
    sampler = ImportanceSampler(target, *np.random.default_rng(0).normal(size=(2, 2000, 2)))
    draws = _weigh(sampler, 20_000, np.random.default_rng(1))
    assert draws.weights().max() > 0.05


def arm_residual(x):
    """A unit normal's, but past 1.6 it rises so slowly that a fifth of the mass lies in an arm."""
    return x - 0.9 * (x - 1.6) * expit(8 * (x - 1.6))


def with_thin_arm(slow=3, fast=22):
    """An exact surrogate. Along the arm of x0, every other parameter winds by tens of widths.

    Those are only shifted, so the marginal density of x0 is exp(−`arm_residual`² / 2).
    """
    size, rng = slow + fast, np.random.default_rng(0)
    parameters = box_space([(-10, 30)] + [(-400, 400)] * (size - 1)).parameters
    marked = [one.model_copy(update={"fast": i >= slow}) for i, one in enumerate(parameters)]
    space, layout = Space(parameters=tuple(marked)), Layout("squares", size, 1, len(KNOTS) + 1)
    weights = layout.neutral_weights()
    views = layout.views(weights)
    views["linear"][:, :size], views["gamma0"][:], views["beta0"][:] = np.eye(size), 0, 8
    views["kernel0"][0], views["bias0"][:] = 1, -np.append(1.6, KNOTS)
    views["readout"][0, 0] = -0.9
    slopes = rng.normal(size=(len(KNOTS), size - 1)) * np.where(np.arange(1, size) < slow, 1, 5)
    views["readout"][1:, 1:size] = np.diff(slopes, axis=0, prepend=0)
    fit = exact_gaussian(space, np.zeros(size), np.eye(size)).fit
    box, empty = np.array([space.lower, space.upper]), np.zeros((0, layout.size))
    return Emulator(space, replace(fit, layout=layout, weights=weights, box=box, ensemble=empty))


def test_a_thin_winding_arm_in_many_dimensions_keeps_its_mass():
    grid = np.linspace(-10, 30, 40_001)
    below = np.cumsum(np.exp(-(arm_residual(grid) ** 2) / 2))
    chain = sample(posterior(with_thin_arm()), 5000, np.random.default_rng(0)).chain
    for percent, tail in ((68, 0.16), (95, 0.025)):
        exact = np.interp([[tail], [1 - tail]], below / below[-1], grid)
        assert credible_metric(credible_interval(chain.points[:, :1], percent), exact) < 0.08
    assert chain.drift < MOST_DRIFT and chain.effective_samples.min() >= 5000


def test_the_far_tip_of_a_parabola_in_many_dimensions_keeps_its_mass():
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(16, 16)))[0]

    def log_density(points):
        u = points @ rotation.T
        u[:, 1] -= 2 * u[:, 0] ** 2
        return np.where((np.abs(points) < 40).all(axis=1), normal(u), -np.inf)

    target = Target(log_density, np.repeat([[-40.0], [40]], 16, axis=1), np.zeros((1, 16)))
    along = sample(target, 20_000, rng).points @ rotation[0]
    assert np.mean(np.abs(along) > stats.norm.isf(0.005)) == pytest.approx(0.01, rel=0.25)
