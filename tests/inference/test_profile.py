import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize

from client_ray.errors import InputError
from client_ray.network.edge import Edge
from client_ray.network.frame import Frame
from client_ray.results.landscape import Landscape
from client_ray.results.profile import (
    Profile,
    compute_profiles,
)
from client_ray.space.parameters import Distribution, Formula
from tests.finished import box_space, exact_gaussian

WIDE = [(-20, 20)] * 3
COVARIANCE = np.array([[1, 0.6, 0.2], [0.6, 1, -0.3], [0.2, -0.3, 1]])


def profile_of(emulator, *names):
    rng, fit = np.random.default_rng(0), emulator.fit
    draws = fit.frame.centre + rng.normal(size=(3000, 3)) @ np.linalg.inv(fit.frame.whitening)
    draws = draws[np.isfinite(emulator.log_prior(draws) + emulator.log_likelihood(draws))]
    landscape = Landscape(emulator, draws)
    return compute_profiles(landscape, names, draws, rng)


@settings(derandomize=True, max_examples=8, deadline=None)
@given(st.integers(0, 10_000))
def test_a_gaussian_cut_by_bounds_gives_the_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.uniform(-9, 3, 3)
    root = np.linalg.cholesky(np.corrcoef(rng.normal(size=(3, 5))))
    lower, upper = rng.uniform(-2, 0.3, 3), rng.uniform(1.5, 5, 3)
    space = box_space(np.column_stack([lower, upper]) * scale[:, None])
    emulator = exact_gaussian(space, [0, 0, 0], root @ root.T * np.outer(scale, scale))
    profile = profile_of(emulator, "x0")

    terms = np.linalg.inv(root)
    best = lsq_linear(terms, np.zeros(3), (lower, upper), "bvls").cost
    exact = [
        2 * (lsq_linear(terms[:, 1:], -terms[:, 0] * x, (lower[1:], upper[1:]), "bvls").cost - best)
        for x in profile.nodes[:, 0] / scale[0]
    ]
    assert profile.delta_chi2 == pytest.approx(exact, abs=2e-3)
    for end, bound in ((0, space.lower[0]), (-1, space.upper[0])):
        assert profile.delta_chi2[end] > 9 or profile.nodes[end, 0] == bound


@pytest.mark.parametrize("room", ["0.5 - x0 - x1 - 0.3 * x2", "1 - x0 - x1 - 0.4 * x2**2"])
def test_a_minimum_against_a_cut_in_the_prior_is_found(room):
    source = f"lambda x0, x1, x2: 0 if {room} > 0 else -np.inf"
    cut = Formula(name="cut", source=source, arguments=("x0", "x1", "x2"))
    mean = np.array([0.2, 0.5, 0.7])
    emulator = exact_gaussian(box_space(WIDE, external_priors=(cut,)), mean, COVARIANCE)
    profile = profile_of(emulator, "x0")

    def exact(x0):
        def chi2(rest):
            offset = np.append(x0, rest) - mean
            return offset @ np.linalg.solve(COVARIANCE, offset)

        wall = {"type": "ineq", "fun": lambda x: eval(room, {"x0": x0, "x1": x[0], "x2": x[1]})}
        return minimize(chi2, [-5, 0], method="SLSQP", constraints=wall, tol=1e-12).fun

    expected = [exact(x0) for x0 in profile.nodes[:, 0]]
    assert profile.best_chi2 + profile.delta_chi2 == pytest.approx(expected, abs=0.01)


def test_a_profile_keeps_to_where_the_likelihood_works():
    frame = Frame(np.zeros(3), np.eye(3), np.zeros(3))
    fails_above_the_diagonal = Edge(
        frame, False, np.array([0.0, 1, 1, 0]), np.zeros((4, 0)), np.zeros(0), 0.0
    )
    emulator = exact_gaussian(box_space(WIDE), [0, 0, 0], np.eye(3), edge=fails_above_the_diagonal)
    profile = profile_of(emulator, "x0")
    x = profile.nodes[:, 0]
    assert profile.delta_chi2 == pytest.approx(np.where(x > 0, 2, 1) * x**2, abs=0.01)


def test_two_parameters_give_the_ellipse_of_their_covariance():
    profile = profile_of(exact_gaussian(box_space(WIDE), [0, 0, 0], COVARIANCE), "x1", "x0")
    exact = np.sum(profile.nodes * np.linalg.solve(COVARIANCE[:2, :2], profile.nodes.T).T, axis=1)
    assert profile.delta_chi2 == pytest.approx(exact, abs=1e-3)
    assert np.abs(profile.nodes).max(axis=0) == pytest.approx(3.12, abs=0.13)


def test_a_profile_is_given_only_as_far_as_it_was_learned():
    def learned_to(sigmas):
        emulator = exact_gaussian(box_space(WIDE), [0, 0, 0], COVARIANCE)
        emulator.learned = lambda x: x[:, 1] < 0.6 * sigmas
        return profile_of(emulator, "x0")

    assert np.ravel(learned_to(9).intervals(9)) == pytest.approx([-3, 3], abs=0.01)
    profile = learned_to(2.8)
    assert np.ravel(profile.intervals(4)) == pytest.approx([-2, 2], abs=0.01)
    assert np.isnan(profile.delta_chi2[profile.nodes[:, 0].round(1) == 2.9]).all()
    with pytest.raises(InputError, match="only up to"):
        profile.intervals(9)
    with pytest.raises(InputError, match="only up to"):
        learned_to(0.9)


def test_an_end_stays_open_where_the_error_grows_as_fast_as_the_profile():
    emulator = exact_gaussian(box_space(WIDE), [0, 0, 0], COVARIANCE)
    # Past Δχ² = 7 on one side, a level arm would be within three errors.
    emulator.error = lambda x: 0.2 * (x[:, 0].clip(7**0.5) ** 2 - 7)
    profile = profile_of(emulator, "x0")
    assert np.isfinite(profile.delta_chi2).all() and profile.depth == pytest.approx(7, abs=1)
    assert np.ravel(profile.intervals(4)) == pytest.approx([-2, 2], abs=0.01)
    with pytest.raises(InputError, match="only up to"):
        profile.intervals(9)


def test_a_profile_that_the_learned_region_holds_back_is_not_given():
    emulator = exact_gaussian(box_space(WIDE), [0, 0, 0], COVARIANCE)
    whole = emulator.log_likelihood
    emulator.learned = lambda x: x[:, 1] < 1
    emulator.log_likelihood = lambda x: np.where(emulator.learned(x), whole(x), -np.inf)
    profile = profile_of(emulator, "x0")
    assert 1 < profile.depth < (1 / 0.6) ** 2
    known = profile.delta_chi2 < 9
    assert profile.delta_chi2[known] == pytest.approx(profile.nodes[known, 0] ** 2, abs=0.01)


def test_the_best_chi2_is_the_likelihood_s_and_the_priors_count_from_their_peaks():
    # Each likelihood term (x − 2)² meets a prior term x², halfway.
    source = "lambda x1: stats.norm.logpdf(x1) + 7"
    space = box_space(WIDE, external_priors=(Formula(name="p", source=source, arguments=("x1",)),))
    first, second, third = space.parameters
    shaped = [
        first.model_copy(update={"prior": Distribution(name="norm")}),
        second,
        third.model_copy(update={"prior": Distribution(name="t", arguments={"df": 1e7})}),
    ]
    space = space.model_copy(update={"parameters": tuple(shaped)})
    profile = profile_of(exact_gaussian(space, [2, 2, 2], np.eye(3)), "x0")
    assert (profile.best_chi2, profile.prior_chi2) == pytest.approx((3, 3), abs=0.01)


def test_intervals_come_in_pieces_and_stop_at_bounds():
    x = np.linspace(-1, 9, 101)
    delta = np.minimum(x**2, 4 * (x - 6) ** 2 + 3)
    profile = Profile(("x",), x[:, None], delta, x[:, None], {"x": 0.0}, 0.0)
    assert np.ravel(profile.intervals(0.25)) == pytest.approx([-0.5, 0.5])
    assert np.ravel(profile.intervals(4)) == pytest.approx([-1, 2, 5.5, 6.5])


@pytest.mark.parametrize("centre", [0.1, 3.0, 6.2])
def test_a_periodic_interval_is_one_piece_wherever_it_lies(centre):
    x = np.linspace(0, 2 * np.pi, 400)
    delta = ((x - centre + np.pi) % (2 * np.pi) - np.pi) ** 2 / 0.3**2
    profile = Profile(("x",), x[:, None], delta, x[:, None], {"x": centre}, 0.0, (0, 2 * np.pi))
    assert np.ravel(profile.intervals(1)) == pytest.approx([centre - 0.3, centre + 0.3])
    assert profile.intervals(1000) == [(0, 2 * np.pi)]
