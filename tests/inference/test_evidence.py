import math

import numpy as np
import pytest
from scipy import stats

from client_ray.errors import InputError
from client_ray.results.evidence import compute_evidence, prior_mass
from client_ray.sampling.priors import Prior
from client_ray.space.parameters import Formula, Parameter, Space
from tests.finished import box_space, exact_gaussian

WIDE = [(-10, 10)] * 3


def test_a_gaussian_cut_by_a_bound_has_its_exact_evidence():
    sigma = np.array([1e-4, 1.0, 50.0])
    emulator = exact_gaussian(
        box_space([(-1, 1), (-0.5, 9), (-500, 500)]), [0, 0, 0], np.diag(sigma**2)
    )
    evidence = compute_evidence(Prior(emulator), np.empty(0), np.random.default_rng(0))
    exact = math.log(np.prod(math.sqrt(2 * math.pi) * sigma) * stats.norm.cdf(0.5) / 2 / 9.5 / 1000)
    assert abs(evidence.log_evidence - exact) < evidence.error < 0.02


def test_a_bias_that_the_check_measured_is_in_the_error():
    emulator = exact_gaussian(box_space(WIDE), [0, 0, 0], np.eye(3))
    evidence = compute_evidence(Prior(emulator), np.full(50, -0.3), np.random.default_rng(0))
    assert evidence.surrogate_error == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("source", "mass"),
    [
        ("lambda x0, x1: 0 if x0 + x1 < -10 else -np.inf", 1 / 8),
        ("lambda x0, x1: -(x0**2 + (x1 - 3)**2) / 2e-6", 2e-6 * math.pi / 400),
    ],
)
def test_the_mass_of_an_external_prior_is_found_however_narrow(source, mass):
    external = Formula(name="p", source=source, arguments=("x0", "x1"))
    space = box_space(WIDE, external_priors=(external,))
    found = prior_mass(space, np.array([[-8.0, -8.0, 0.0]]), np.random.default_rng(0))
    assert found.log_value == pytest.approx(math.log(mass), abs=0.015)


def test_an_improper_prior_has_no_evidence():
    space = Space(parameters=(Parameter(name="h", lower=0, centre=1, width=1),))
    with pytest.raises(InputError, match="prior of h is flat with an open bound"):
        prior_mass(space, np.ones((1, 1)), np.random.default_rng(0))
