from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from client_ray import load, methods
from client_ray.errors import InputError, RunError, Stopped
from client_ray.hosts.problem import Evaluation
from client_ray.hosts.shapes import Shape, SlowTheory
from client_ray.learners.direct import DirectLearner
from client_ray.runs.folder import RunFolder
from client_ray.space.parameters import Derived, Space
from client_ray.surrogates.emulator import Emulator
from tests.learning.runs import PickledTrainer, chain_of, failed, run, worst_cm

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


class Gaussian(Shape):
    """Counts its calls, and can be made to break or to be interrupted."""

    def __init__(self, lower=-20, centre=0.5, works=lambda count: True, stop_at=None):
        draw = lambda count, rng: rng.normal(size=(count, 2))  # noqa: E731
        super().__init__(lambda x: 3e5 + (x**2).sum(axis=1), draw, [(lower, 20)] * 2, centre)
        self.seen, self._works, self._stop_at = [], works, stop_at

    def evaluate(self, point):
        if len(self.seen) == self._stop_at:
            raise Stopped
        self.seen.append(tuple(point))
        if self._works(len(self.seen)):
            return super().evaluate(point)
        return Evaluation(np.nan, "error", "no such table")


@pytest.mark.slow
def test_the_stated_error_covers_the_real_one_nine_times_in_ten(tmp_path):
    problem, ratios = Gaussian(), []
    for seed in range(20):
        stated = run(problem, tmp_path / str(seed), seed=seed).error
        ratios.append(worst_cm(problem, tmp_path / str(seed)) / stated)
    assert np.mean(np.array(ratios) <= 1) >= 0.9
    assert np.median(ratios) > 1 / 3  # It does not cover by being vague.


def test_counts_are_true_and_no_surrogate_is_checked_at_its_training_points(tmp_path):
    fits = []

    class Watched(PickledTrainer):
        def train(self, table, *more):
            fits.append((super().train(table, *more), set(table.log_likelihood)))
            return fits[-1][0]

    problem = Gaussian()
    summary = run(problem, tmp_path, trainer=Watched)
    table = RunFolder(tmp_path).evaluations.table()
    assert summary.converged and summary.effective_samples >= 20_000
    assert summary.evaluations == len(table) == len(problem.seen) == len(set(problem.seen)) < 130
    assert worst_cm(problem, tmp_path) < 0.03 and summary.error < 0.03
    check, points = summary.check, dict(zip(table.log_likelihood, table.points, strict=True))
    assert (
        check.draws == 24
        and sum(true not in fits[-1][1] for true in check.true_log_likelihood) >= 12
    )
    for true, predicted in zip(
        check.true_log_likelihood, check.surrogate_log_likelihood, strict=True
    ):
        unseeing = [Emulator(problem.space, fit) for fit, seen in fits if true not in seen]
        assert predicted in [one.log_likelihood(points[true])[0] for one in unseeing]
    tails = table.points[table.purpose == "tail"]
    assert (tails.min(axis=0) < -1.9).all() and (tails.max(axis=0) > 1.9).all()

    assert run(problem, tmp_path, layers=3) == RunFolder(tmp_path).read_summary()
    assert len(problem.seen) == summary.evaluations
    more = run(problem, tmp_path, scouts=200)
    assert more.converged and more.mode_search.points > 150 > summary.mode_search.points > 30


@pytest.mark.parametrize(
    ("error_in_chi2", "caught_by"),
    [
        (lambda x: 0.25 * x[:, 0], {"interval_shift", "chi2_rms"}),
        (lambda x: 0.3 * np.maximum(x[:, 1], 0) ** 3, {"stored_points"}),
    ],
    ids=["a mean off by 0.12σ", "a tail cut short"],
)
def test_a_wrong_surrogate_is_refused_with_budget_to_spare(error_in_chi2, caught_by, tmp_path):
    class Misled(PickledTrainer):
        def train(self, table, *more):
            wrong = table.log_likelihood - error_in_chi2(table.points) / 2
            return super().train(replace(table, log_likelihood=wrong), *more)

    summary = run(Gaussian(), tmp_path, trainer=Misled, max_iterations=4, effective_samples=3000)
    assert (summary.converged, summary.limit, summary.iterations) == (False, "max_iterations", 4)
    assert caught_by & {c.id for c in summary.criteria if not c.passed and c.value is not None}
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


def test_a_derived_parameter_that_cannot_be_learned_is_named(tmp_path):
    class Erratic(Gaussian):
        def evaluate(self, point):
            derived = {"smooth": point[0] * point[1], "erratic": point[0] + np.sin(1e7 * point[1])}
            return replace(super().evaluate(point), derived=derived)

    problem = Erratic()
    columns = (Derived(name="smooth"), Derived(name="erratic"))
    problem.space = Space(parameters=problem.space.parameters, derived=columns)
    summary = run(problem, tmp_path, scouts=0, effective_samples=3000)
    assert (summary.converged, summary.limit) == (False, "require_derived")
    assert list(summary.unlearned) == ["erratic"] and summary.error > 0.3
    summary = run(problem, tmp_path, scouts=0, require_derived=False)
    assert summary.converged and list(summary.unlearned) == ["erratic"] and summary.error < 0.05


@pytest.mark.parametrize("is_there", [True, False])
def test_a_mode_on_a_cheap_truth_costs_calls_only_to_confirm_it(is_there, tmp_path, monkeypatch):
    def with_mode(x):
        return np.logaddexp(-np.sum(x**2, axis=1) / 2, -2 * np.sum((x + 8) ** 2, axis=1)) - 1.5e5

    problem = Gaussian()
    if is_there:
        problem.log_likelihood = with_mode
    monkeypatch.setattr(methods, "DirectLearner", partial(DirectLearner, cheap_truth=with_mode))
    summary = run(problem, tmp_path, max_iterations=2, effective_samples=3000)
    search = summary.mode_search
    assert search.on_model and search.points > 900 and search.calls <= 2 and search.chance == 1
    assert summary.converged != is_there and ("stored_points" in failed(summary)) == is_there


@pytest.mark.slow
def test_a_narrow_spike_that_one_point_has_met_is_learned(tmp_path):
    def chi2(x):
        spike = np.log(5) - np.sum((x - [0, 2]) ** 2, axis=1) / (2 * 0.04**2)
        return -2 * np.logaddexp(-np.sum(x**2, axis=1) / 2, spike)

    problem = Shape(chi2, None, [(-8, 8)] * 2, centre=np.array([0.0, 2.0]), width=0.5)
    summary = run(problem, tmp_path, max_calls=400)
    assert summary.converged, failed(summary)
    assert load(tmp_path).log_likelihood([[0, 2]]) == pytest.approx(np.log(5.135), abs=0.4)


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
