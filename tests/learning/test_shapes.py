"""The defaults on shapes with exact answers: right when they stop, and honest when starved."""

import numpy as np
import pytest

from benchmarks.random_problems import RandomProblem
from client_ray.hosts.shapes import SHAPES, Shape, SlowTheory
from client_ray.methods.scouts import STARTS, scout_count
from client_ray.settings import resolve_settings
from tests.learning.runs import chi2_q95, failed, run, worst_cm

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "most_calls"),
    [
        ("one_dimension", 100),
        pytest.param("undefined_region", 290, marks=slow),
        pytest.param("curved", 190, marks=slow),
        pytest.param("heavy_tails", 200, marks=slow),
        pytest.param("two_modes", 260, marks=slow),
        pytest.param("prior_limited", 90, marks=slow),
        # With room for one check to fail by chance: at this noise a check takes 150 calls.
        pytest.param("noisy", 420, marks=slow),
        pytest.param("flaky", 190, marks=slow),
        pytest.param("poor_start", 340, marks=slow),
        pytest.param("slow_theory", 200, marks=slow),
        pytest.param("many_nuisances", 260, marks=slow),
    ],
)
def test_converges_to_the_exact_posterior(name, most_calls, tmp_path):
    """`most_calls` leaves out the search for other modes."""
    problem = SHAPES[name]()
    search = STARTS + scout_count(problem.space, resolve_settings({}))
    summary = run(problem, tmp_path, max_calls=most_calls + search)
    assert summary.converged, failed(summary)
    assert worst_cm(problem, tmp_path) <= 0.05
    assert chi2_q95(problem, tmp_path) <= 0.3


@slow
def test_many_nuisances_may_be_nearly_degenerate_and_multiply_each_other(tmp_path):
    def mixed(points, sign):
        points = points.copy()
        points[:, 5] += sign * (points[:, 4] + 0.02 * points[:, 2] * points[:, 3])
        points[:, 6] += sign * points[:, 0]
        return points

    widths = np.where(np.isin(np.arange(16), [5, 6]), 0.03, 1.0)
    shape = Shape(
        lambda points: np.sum((mixed(points, -1) / widths) ** 2, axis=1),
        lambda count, rng: mixed(widths * rng.normal(size=(count, 16)), 1),
        [(-30, 30)] * 16,
    )
    problem = SlowTheory(shape, slow=2, noise=0.03)
    summary = run(problem, tmp_path, max_calls=300)
    assert summary.converged, failed(summary)
    assert worst_cm(problem, tmp_path) <= 0.05
    assert chi2_q95(problem, tmp_path) <= 0.3


@pytest.mark.parametrize(
    ("name", "evaluations"),
    [
        ("one_dimension", 6),
        # All but the check is done, and that is cut short.
        ("one_dimension", 85),
        pytest.param("curved12", 200, marks=slow),
        pytest.param("separate_tails", 100, marks=slow),
        pytest.param("two_modes", 80, marks=slow),
        pytest.param("noisy", 100, marks=slow),
        pytest.param("poor_start", 100, marks=slow),
    ],
)
def test_a_starved_run_writes_results_but_claims_nothing(name, evaluations, tmp_path):
    summary = run(SHAPES[name](), tmp_path, max_evaluations=evaluations, effective_samples=3000)
    assert (summary.converged, summary.limit) == (False, "max_evaluations")
    assert summary.evaluations == evaluations and failed(summary)
    assert (tmp_path / "chains" / "posterior.txt").exists()


def test_a_network_that_is_starved_of_nodes_fails_a_check_that_it_can_afford(tmp_path):
    problem, small = SHAPES["one_dimension"](), {"network": "plain", "layers": 1, "layer_size": 2}
    summary = run(
        problem, tmp_path, max_iterations=2, r_minus_1=1e3, effective_samples=3000, **small
    )
    assert not summary.converged and worst_cm(problem, tmp_path) > 0.1
    assert {"chi2_rms", "interval_shift"} <= set(failed(summary)) and summary.error > 0.1


@slow
def test_a_misfit_in_the_slow_parameters_does_not_pass_for_the_noise_of_calls(tmp_path):
    # The fast parameter is soon fitted exactly, while the slow ones have a kink and heavy tails.
    problem = RandomProblem(3, ["curved", "heavy_tailed", "kinked", "fast"], seed=25)
    summary = run(problem, tmp_path, max_calls=500)
    assert summary.converged and worst_cm(problem, tmp_path) < 0.05, failed(summary)
    assert summary.check.chi2_noise < 0.1
