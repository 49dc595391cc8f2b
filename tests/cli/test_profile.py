import re

import numpy as np
import pytest
import yaml
from scipy.optimize import lsq_linear, minimize

from client_ray.hosts.shapes import two_modes
from client_ray.runs.folder import RunFolder
from client_ray.terminal.ending import show_results
from tests.finished import client_ray_says, cut_chi2, finished_run


def lowest_chi2(normal_prior, held=None):
    """Of the problem "cut", where `held` is zero."""
    constraints = [{"type": "ineq", "fun": lambda x: 3.5 - x[0] - x[1]}]
    if held:
        constraints.append({"type": "eq", "fun": lambda x: held(*x)})
    return minimize(
        lambda x: cut_chi2(*x, x[1] / 1000) + normal_prior * (x[1] - 0.5) ** 2,
        [1, 0.5],
        method="SLSQP",
        bounds=[(0, 10), (None, None)],
        constraints=constraints,
        tol=1e-12,
    ).fun


@pytest.mark.parametrize(
    ("name", "value_of", "flags"),
    [
        ("a", lambda a, b: a, []),
        ("b", lambda a, b: b, ["--no-priors"]),
        ("twice", lambda a, b: 2 * (a + 2 * b), []),
    ],
)
def test_the_table_is_the_constrained_minimum(tmp_path, name, value_of, flags):
    run = finished_run("cut", tmp_path)
    said = client_ray_says("profile", run, name, *flags)
    values, delta = np.loadtxt(run / "profiles" / f"{name}.txt").T
    exact = [lowest_chi2(not flags, lambda a, b, v=v: value_of(a, b) - v) for v in values]
    assert delta == pytest.approx(np.array(exact) - lowest_chi2(not flags), abs=0.03)
    assert delta.max() > 9 and delta.min() < 1e-3
    assert "68.3%" in said and "Warning" not in said
    assert ("(bound)" in said) == (name == "a")
    assert (run / "profiles" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_every_command_gives_the_same_chi2(tmp_path, capsys):
    run = finished_run("cut", tmp_path)
    show_results(RunFolder(run), kept=False)
    said = capsys.readouterr().out + client_ray_says("profile", run, "a")
    # All terms are 0 at the best fit, while −2 log of the normal prior is 1.84.
    found = re.findall(r"(?:best fit: |chi2 = |priors add )(-?\d+\.\d+)", said)
    assert list(map(float, found)) == pytest.approx([0] * 4, abs=0.02)


def test_a_joint_profile_is_infinite_where_the_prior_is_zero(tmp_path):
    run = finished_run("cut", tmp_path)
    client_ray_says("profile", run, "a", "b")
    a, b, delta = np.loadtxt(run / "profiles" / "a__b.txt").T
    exact = np.where(a + b < 3.5, cut_chi2(a, b, b / 1000) + (b - 0.5) ** 2, np.inf)
    near = (exact < 12) | np.isinf(exact)
    assert delta[near] == pytest.approx(exact[near], abs=0.03)


@pytest.mark.parametrize(
    ("names", "cause"), [(["A"], "Did you mean 'a'"), (["a", "a"], "different"), ("abc", "one")]
)
def test_bad_names_are_refused(tmp_path, names, cause):
    assert cause in client_ray_says("profile", finished_run("cut", tmp_path), *names, status=2)


@pytest.mark.slow
def test_verification_calls_the_truth_once_at_each_point(tmp_path):
    run = finished_run("cut", tmp_path)
    before = len(RunFolder(run).evaluations)
    for _ in range(2):
        assert "Verified at" in client_ray_says("profile", run, "a", "--verify", "--address=local")
    delta, truth, _, _, a, b, c = np.loadtxt(run / "profiles" / "a.points.txt").T
    known = np.isfinite(truth)
    assert known[delta <= 9].all() and delta[known].max() > 9
    assert len(RunFolder(run).evaluations) == before + known.sum()
    assert truth[known] == pytest.approx((cut_chi2(a, b, c) + (b - 0.5) ** 2)[known], abs=1e-3)


@pytest.mark.slow
def test_both_modes_are_followed(tmp_path):
    run = finished_run("two_modes", tmp_path)
    assert ", and " in client_ray_says("profile", run, "x1")
    values, delta = np.loadtxt(run / "profiles" / "x1.txt").T
    ridges = [np.column_stack([values, np.full((len(values), 3), rest)]) for rest in (0, 4.5)]
    exact = -2 * np.max([two_modes().log_likelihood(ridge) for ridge in ridges], axis=0)
    exact -= exact.min()
    # A tenth of a σ.
    assert (np.abs(delta - exact) < 0.2 * np.sqrt(exact.clip(1))).all()


@pytest.mark.slow
def test_gaussian27_is_profiled_to_its_exact_values(shared, tmp_path):
    source = shared / "problems" / "gaussian27.yaml"
    run = finished_run(source, tmp_path)
    space, given = (
        RunFolder(run).space,
        yaml.safe_load(source.read_text())["likelihood"]["gaussian"],
    )
    mean, covariance = np.array(given["mean"], float), np.array(given["cov"], float)
    sigma = np.sqrt(np.diag(covariance))
    terms = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(sigma, sigma)))
    bounds = (np.array([space.lower, space.upper]) - mean) / sigma
    for name in ("omega_b", "A_sz"):
        client_ray_says("profile", run, name)
        values, delta = np.loadtxt(run / "profiles" / f"{name}.txt").T
        held = np.array(space.names) == name
        exact = [
            2 * lsq_linear(terms[:, ~held], -terms[:, held] @ z, bounds[:, ~held], "bvls").cost
            for z in (values[:, None] - mean[held]) / sigma[held]
        ]
        assert delta == pytest.approx(exact, abs=0.2)
