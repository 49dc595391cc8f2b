import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from client_ray.errors import InputError
from client_ray.results.parameter_shift import parameter_shift
from client_ray.results.relations import Setup
from client_ray.results.tension import measure_tension
from client_ray.runs.folder import RunFolder
from tests.report.runs import normal_run

COUNT = 20_000


def sigma_of(p):
    return stats.norm.isf(p / 2)


@settings(derandomize=True, max_examples=5, deadline=None)
@given(st.integers(1, 6), st.floats(0.3, 3.3), st.integers(0, 1000))
def test_two_normal_posteriors_have_the_shift_of_their_chi2(dimension, sigma, seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(2, dimension, dimension + 2))
    first, second = roots @ roots.swapaxes(1, 2)
    direction = rng.normal(size=dimension)
    direction /= np.sqrt(direction @ np.linalg.solve(first + second, direction))
    offset = direction * np.sqrt(stats.chi2.isf(2 * stats.norm.sf(sigma), dimension))
    units = 10.0 ** rng.uniform(-9, 3, dimension)
    chains = [rng.multivariate_normal(*of, COUNT) for of in ((offset, first), (0 * offset, second))]
    shift = parameter_shift(chains[0] * units, chains[1] * units, rng)
    assert shift.sigma == pytest.approx(sigma, abs=0.08)
    assert shift.at_least is None and shift.error < 0.08


def test_a_shift_beyond_the_chains_reach_is_a_bound_and_an_extrapolation():
    rng = np.random.default_rng(0)
    shift = parameter_shift(rng.normal(10, size=(COUNT, 1)), rng.normal(size=(COUNT, 1)), rng)
    assert shift.sigma == pytest.approx(10 / 2**0.5, abs=0.15) and 4 < shift.at_least < 4.5


def test_a_curved_posterior_is_in_tension_with_its_own_mean():
    # In (x, y − x²) the first is normal, and the map keeps volumes. The second is a point.
    rng, width = np.random.default_rng(0), 0.35
    x = rng.normal(size=COUNT)
    curved = np.column_stack([x, x**2 + width * rng.normal(size=COUNT)])
    shift = parameter_shift(curved, rng.normal([0, 1], 1e-3, (COUNT, 2)), rng)
    assert abs(shift.sigma - sigma_of(stats.chi2.sf(1 / width**2, 2))) < 2 * shift.error < 0.3


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    home, idle = (
        tmp_path_factory.mktemp("tension"),
        {"prior": {"dist": "norm", "loc": 0, "scale": 1}},
    )
    paths = [
        normal_run(home / "+".join(d), d, b=idle) for d in (["near"], ["far"], ["near", "far"])
    ]
    return [Setup(RunFolder(path)) for path in paths]


def test_shift_and_suspiciousness_agree_and_leave_out_what_only_the_prior_knows(runs):
    # The data differ by (3, 1), with a variance of 2 in each.
    tension, exact = measure_tension(*runs), sigma_of(stats.chi2.sf(5, 2))
    assert tension.parameters == ("x", "w")
    assert (tension.sigma, tension.suspiciousness_sigma) == pytest.approx([exact] * 2, abs=0.05)
    assert tension.log_suspiciousness == pytest.approx((2 - 5) / 2, abs=0.04)
    assert tension.dimensions == pytest.approx(2, abs=0.2)
    assert measure_tension(*runs[:2], names=["x"]).sigma == pytest.approx(3 / 2**0.5, abs=0.05)


def test_what_has_no_tension_is_refused(runs, tmp_path):
    near, far, both = runs
    unconverged = Setup(RunFolder(normal_run(tmp_path / "early", ["far"], converged=False)))
    for arguments, cause in (
        ((near, both), "both runs use near"),
        ((near, far, near), "not the joint run"),
        ((near, unconverged), "has not converged"),
        ((near, far, None, ["X"]), "Did you mean 'x'"),
    ):
        with pytest.raises(InputError, match=cause):
            measure_tension(*arguments)
