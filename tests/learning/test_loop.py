import numpy as np
import pytest
from scipy import stats

from client_ray import load
from client_ray.errors import InputError, RunError, Stopped
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.shapes import Shape, SlowTheory
from client_ray.network.rows import Rows
from client_ray.runs.folder import RunFolder
from client_ray.space.parameters import Space
from tests.learning.runs import Gaussian, PickledTrainer, chain_of, failed, misled, run, worst_cm

SMALL_PAPER = {
    "preset": "paper",
    "layers": 2,
    "layer_size": 32,
    "learning_rate": 0.003,
    "epochs": 1500,
    "patience": 150,
    "initial_points": 300,
    "candidates": 400,
    "burn_in": 200,
    "steps_per_check": 500,
    "walkers": 64,
    "samples_per_walker": 20,
    "accuracy": 0.2,
    "effective_samples": 10_000,
}


@pytest.mark.slow
def test_the_stated_error_covers_the_real_one_nine_times_in_ten(tmp_path):
    problem, ratios = Gaussian(), []
    for seed in range(20):
        stated = run(problem, tmp_path / str(seed), seed=seed).error
        ratios.append(worst_cm(problem, tmp_path / str(seed)) / stated)
    assert np.mean(np.array(ratios) <= 1) >= 0.9
    assert np.median(ratios) > 1 / 3  # It does not cover by being vague.


def test_counts_are_true_and_no_surrogate_is_checked_at_its_training_points(tmp_path):
    trained_on = []

    class Watched(PickledTrainer):
        def run(self, task, first, *more):
            trained_on.extend(first.log_likelihood if isinstance(first, Rows) else [])
            return super().run(task, first, *more)

    problem = Gaussian()
    summary = run(problem, tmp_path, trainer=Watched)
    table = RunFolder(tmp_path).evaluations.table()
    assert summary.converged and summary.effective_samples >= 20_000
    assert summary.evaluations == len(table) == len(problem.seen) == len(set(problem.seen)) < 130
    assert worst_cm(problem, tmp_path) < 0.03 and summary.error < 0.03
    check, points = summary.check, dict(zip(table.log_likelihood, table.points, strict=True))
    assert check.draws == 24 and not set(check.true_log_likelihood) & set(trained_on)
    predicted = load(tmp_path).log_likelihood([points[true] for true in check.true_log_likelihood])
    np.testing.assert_allclose(check.surrogate_log_likelihood, predicted)
    tails = table.points[table.purpose == "tail"]
    assert (tails.min(axis=0) < -1.9).all() and (tails.max(axis=0) > 1.9).all()

    assert run(problem, tmp_path, layers=3) == RunFolder(tmp_path).read_summary()
    assert len(problem.seen) == summary.evaluations
    more = run(problem, tmp_path, scouts=200)
    assert more.converged and more.mode_search.points > 150 > summary.mode_search.points > 30


def test_a_surrogate_that_cuts_a_tail_short_is_refused_with_budget_to_spare(tmp_path):
    trainer = misled(lambda x: 0.3 * np.maximum(x[:, 1], 0) ** 3)
    summary = run(Gaussian(), tmp_path, trainer=trainer, max_iterations=4, effective_samples=3000)
    assert (summary.converged, summary.limit, summary.iterations) == (False, "max_iterations", 4)
    assert "stored_points" in failed(summary)
    assert run(Gaussian(stop_at=0), tmp_path, max_iterations=4).iterations == 4


class SlowCorner(Gaussian):
    """Gives no answer above x = 1, or at a `rate` of all points."""

    def __init__(self, status, rate=0.0):
        super().__init__()
        self._status, self._rate = status, rate

    def evaluate(self, point):
        if np.sin(1e7 * point[0]) > np.cos(np.pi * self._rate) if self._rate else point[0] > 1:
            return Evaluation(np.nan, self._status, f"ended after {len(self.seen)} s")
        return super().evaluate(point)


def test_timeouts_that_hide_mass_end_the_run_and_a_longer_timeout_mends_it(tmp_path):
    summary = run(SlowCorner("timeout"), tmp_path, effective_samples=3000)
    assert (summary.converged, summary.limit, summary.cut) == (False, "timeout", None)
    (lost,) = (criterion for criterion in summary.criteria if criterion.id == "lost_calls")
    assert not lost.passed and "ended after" in lost.advice and summary.evaluations < 150
    assert run(Gaussian(), tmp_path).converged and worst_cm(Gaussian(), tmp_path) < 0.03


@pytest.mark.slow
def test_a_cut_by_crashes_can_be_accepted_and_is_then_stated(tmp_path):
    summary = run(SlowCorner("crash"), tmp_path, accept_cut=True)
    assert summary.converged and summary.cut.status == "crash" and "ended" in summary.cut.reason
    mean = stats.truncnorm(-np.inf, 1).mean()
    assert chain_of(tmp_path)[:, 0].mean() == pytest.approx(mean, abs=0.03)


@pytest.mark.slow
def test_crashes_by_chance_hide_nothing(tmp_path):
    summary = run(SlowCorner("crash", rate=0.08), tmp_path, effective_samples=3000)
    assert summary.converged and summary.failures > 3 and summary.cut is None


@pytest.mark.slow
def test_a_narrow_spike_that_one_point_has_met_is_learned(tmp_path):
    def chi2(x):
        spike = np.log(5) - np.sum((x - [0, 2]) ** 2, axis=1) / (2 * 0.04**2)
        return -2 * np.logaddexp(-np.sum(x**2, axis=1) / 2, spike)

    problem = Shape(chi2, None, [(-8, 8)] * 2, centre=np.array([0.0, 2.0]), width=0.5)
    summary = run(problem, tmp_path, max_calls=400)
    assert summary.converged, failed(summary)
    assert load(tmp_path).log_likelihood([[0, 2]]) == pytest.approx(np.log(5.135), abs=0.4)


@pytest.mark.slow
def test_a_penalty_that_grows_past_a_cut_is_a_wall(tmp_path):
    def chi2(x):
        return np.sum(x**2, axis=1) + 1e8 * np.maximum(x[:, 0] - 0.5, 0) ** 2

    summary = run(Shape(chi2, None, [(-8, 8)] * 2), tmp_path, max_calls=300)
    assert summary.converged and "penalty" in summary.cut.reason, failed(summary)
    assert stats.kstest(chain_of(tmp_path)[:, 0], stats.truncnorm(-8, 0.5).cdf).statistic < 0.02


def test_one_seed_gives_one_result(tmp_path):
    for name in "ab":
        run(Gaussian(), tmp_path / name, seed=5, effective_samples=3000)
    np.testing.assert_array_equal(chain_of(tmp_path / "a"), chain_of(tmp_path / "b"))


@pytest.mark.parametrize("stop_at", [12, 45])
def test_a_resumed_run_repeats_no_point(stop_at, tmp_path):
    first, second = Gaussian(stop_at=stop_at), Gaussian()
    with pytest.raises(Stopped):
        run(first, tmp_path)
    summary = run(second, tmp_path, effective_samples=3000)
    assert summary.converged
    assert summary.evaluations == len(set(first.seen + second.seen)) == stop_at + len(second.seen)


def test_an_earlier_run_is_reused_under_a_new_prior(tmp_path):
    earlier = run(Gaussian(), tmp_path / "wide", effective_samples=3000)
    problem = Gaussian(lower=-1)
    summary = run(problem, tmp_path / "cut", reuse=str(tmp_path / "wide"))
    assert summary.converged and summary.reused == earlier.evaluations
    assert summary.evaluations == len(problem.seen) < earlier.evaluations
    assert worst_cm(problem, tmp_path / "cut") < 0.03


def test_a_broken_likelihood_is_refused_after_a_few_calls(tmp_path):
    problem = Gaussian(works=lambda count: False)
    with pytest.raises(InputError, match="no such table"):
        run(problem, tmp_path)
    assert len(problem.seen) < 10


def test_a_failure_at_the_centre_alone_is_no_obstacle(tmp_path):
    summary = run(Gaussian(works=lambda count: count > 1), tmp_path, effective_samples=3000)
    assert summary.converged and summary.failures == 1


def test_a_run_in_which_nearly_all_fails_ends_with_the_reason(tmp_path):
    with pytest.raises(RunError, match="no such table"):
        run(Gaussian(works=lambda count: count == 1), tmp_path)


def test_fast_parameters_share_theory_calls(tmp_path):
    problem = SlowTheory(Gaussian(), slow=1)
    summary = run(problem, tmp_path)
    slow_values = {point[0] for point in problem._smooth.seen}
    assert summary.converged and summary.theory_calls == len(slow_values)
    assert summary.evaluations > 3 * summary.theory_calls
    assert worst_cm(problem, tmp_path) < 0.03


def test_a_periodic_posterior_is_whole_across_its_bounds(tmp_path):
    problem = Shape(lambda x: -8 * np.cos(x[:, 0] - 0.4), None, [(0, 2 * np.pi)], 0.4, 0.3)
    angle = problem.space.parameters[0].model_copy(update={"periodic": True})
    problem.space = Space(parameters=(angle,))
    assert run(problem, tmp_path).converged
    offsets = (chain_of(tmp_path)[:, 0] - 0.4 + np.pi) % (2 * np.pi) - np.pi
    assert stats.kstest(offsets, stats.vonmises(4).cdf).statistic < 0.015


@pytest.mark.slow
def test_the_paper_preset_converges_by_the_same_verdict(tmp_path):
    problem = Gaussian()
    summary = run(problem, tmp_path, **SMALL_PAPER)
    assert summary.converged, failed(summary)
    assert "expected_error" not in [criterion.id for criterion in summary.criteria]
    assert summary.check.draws >= 16 and worst_cm(problem, tmp_path) < 0.1


@pytest.mark.slow
def test_the_paper_preset_does_not_call_a_clipped_posterior_converged(tmp_path):
    summary = run(Gaussian(centre=9.5), tmp_path, **SMALL_PAPER)
    assert (summary.converged, summary.limit) == (False, "box_sigmas")
    assert "walls" in failed(summary)
