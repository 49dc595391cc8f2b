import numpy as np
import pytest
from getdist import MCSamples
from scipy import stats

from client_ray.sampling.metrics import (
    credible_interval,
    credible_metric,
    marginal_kl,
    quantiles,
    r_minus_1,
)

NORMAL = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)[:, None]


def test_an_offset_of_a_tenth_of_sigma_is_a_cm68_of_a_tenth():
    shifted, exact = credible_interval(NORMAL + 0.1, 68), credible_interval(NORMAL, 68)
    assert credible_metric(shifted, exact) == pytest.approx(0.1, rel=0.01)


def test_a_one_sided_limit_is_compared_with_its_own_value():
    exact = credible_interval(np.abs(NORMAL), 95, limit="upper")
    assert exact == pytest.approx(1.96, abs=0.001)
    wider = credible_interval(1.2 * np.abs(NORMAL), 95, limit="upper")
    assert credible_metric(wider, exact) == pytest.approx(0.2)


def test_weights_tilt_a_normal_by_the_known_amount():
    tilted = quantiles(NORMAL, [0.16, 0.84], np.exp(0.5 * NORMAL[:, 0]))
    np.testing.assert_allclose(tilted[:, 0], stats.norm.ppf([0.16, 0.84], 0.5), atol=0.002)


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (0.3, 1), (0.2, 1.3)])
def test_kl_divergence_of_two_normals(mean, sd):
    exact = np.log(sd) + (1 + mean**2) / (2 * sd**2) - 0.5
    assert marginal_kl(mean + sd * NORMAL, NORMAL) == pytest.approx(exact, rel=0.03, abs=1e-6)


def test_r_minus_1_is_getdists():
    rng = np.random.default_rng(0)
    chains = [(rng.normal(size=(5000, 3)) + shift) * [1e-5, 1, 300] for shift in (0, [0.2, 0, 0.1])]
    theirs = MCSamples(
        samples=chains, loglikes=[c[:, 0] for c in chains], names=list("abc")
    ).getGelmanRubin()
    assert r_minus_1(*chains) == pytest.approx(theirs, rel=1e-3)
