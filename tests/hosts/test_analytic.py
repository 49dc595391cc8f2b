import numpy as np
import pytest
from scipy import integrate, stats

from client_ray.errors import InputError
from client_ray.hosts.analytic import analytic_spec
from client_ray.hosts.inputs import read_input


def test_default_input_is_a_small_banana(write, load):
    assert read_input(None).name == "banana"
    assert load("banana").space.dimension == 6


@pytest.mark.parametrize("dimension", [1, 27, 40])
def test_gaussian_is_scipys(load, dimension):
    problem = load(analytic_spec({"name": "gaussian", "dimension": dimension}))
    widths = problem.space.widths
    points = problem.exact_draws(20, np.random.default_rng(0))
    unit = stats.multivariate_normal(cov=problem.covariance / np.outer(widths, widths))
    expected = unit.logpdf((points - problem.mean) / widths) - np.log(widths).sum()
    np.testing.assert_allclose(problem.log_likelihood(points), expected)
    assert problem.evaluate(points[0]).log_likelihood == pytest.approx(expected[0])
    assert np.isfinite(problem.space.log_prior(points)).all()


def test_gaussian_draws_have_its_covariance(load):
    problem = load("gaussian")
    draws = problem.exact_draws(100_000, np.random.default_rng(0))
    scale = np.outer(problem.space.widths, problem.space.widths)
    np.testing.assert_allclose(np.cov(draws.T) / scale, problem.covariance / scale, atol=0.02)
    assert np.abs(problem.covariance / scale - np.eye(6)).max() > 0.3


@pytest.mark.parametrize(
    ("form", "density"),
    [
        ("squared", lambda x, y: np.exp(-((x * y) ** 2) / 2)),
        ("linear", lambda x, y: np.exp(-x * y)),
    ],
)
@pytest.mark.parametrize("dimension", [2, 5])
def test_banana_against_quadrature(load, form, density, dimension):
    problem = load(analytic_spec({"name": "banana", "form": form, "dimension": dimension}))
    draws = problem.exact_draws(100_000, np.random.default_rng(1))
    total = integrate.dblquad(density, 0, 5, 0, 5)[0]
    mean = integrate.dblquad(lambda x, y: x * density(x, y), 0, 5, 0, 5)[0] / total
    np.testing.assert_allclose(draws[:, -2:].mean(axis=0), mean, atol=0.015)
    on_axis = draws[:9] * np.r_[np.ones(dimension - 1), 0]
    bend = problem.log_likelihood(draws[:9]) - problem.log_likelihood(on_axis)
    np.testing.assert_allclose(bend, np.log(density(*draws[:9, -2:].T)), atol=1e-10)


def test_covariance_file_through_a_run_file(write, load):
    write("in/c.covmat", "# 100*theta_s, q, unused\n 4e-8 1e-4 0\n 1e-4 1 0\n 0 0 1\n")
    path = write("in/run.yaml", "problem: {name: banana, dimension: 4, covariance: c.covmat}")
    problem = load(path)
    assert problem.space.names == ["theta_s_100", "q", "x3", "x4"]
    draws = problem.exact_draws(50_000, np.random.default_rng(0))[:, :2]
    np.testing.assert_allclose(np.cov(draws.T), [[4e-8, 1e-4], [1e-4, 1]], rtol=0.04)


def test_seed_changes_the_likelihood():
    first, second = (analytic_spec({"name": "gaussian", "seed": seed}) for seed in (0, 1))
    assert first.likelihood_differences(second) == ["problem.seed: 0 -> 1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "banana", "dimension": 1}, "at least 2"),
        ({"name": "banana", "dimensions": 4}, "Did you mean 'dimension'"),
        ({"name": "gaussian", "dimension": 10**9}, "500"),
        ({"name": "apple"}, "'gaussian' or 'banana'"),
        ({"name": "gaussian", "covariance": "nowhere.txt"}, "nowhere.txt"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        analytic_spec(options)
