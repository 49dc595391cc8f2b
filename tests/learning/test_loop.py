import numpy as np
import pytest
from scipy import stats

from client_ray.errors import InputError, RunError, Stopped
from client_ray.inputs.problem import Evaluation
from client_ray.inputs.shapes import Shape, SlowTheory
from client_ray.inputs.space import Space
from client_ray.runs.folder import RunFolder
from tests.learning.runs import chain_of, failed, run, worst_cm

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


def test_counts_are_true_and_the_check_uses_unseen_draws(tmp_path):
    problem = Gaussian()
    summary = run(problem, tmp_path)
    table = RunFolder(tmp_path).evaluations.table()
    assert summary.converged and summary.effective_samples >= 20_000
    assert summary.evaluations == len(table) == len(problem.seen) == len(set(problem.seen))
    last = table[(table.iteration == summary.iterations) & (table.purpose == "check")]
    assert summary.check.true_log_likelihood == last.log_likelihood.tolist()
    assert worst_cm(problem, tmp_path) < 0.03

    assert run(problem, tmp_path) == RunFolder(tmp_path).read_summary()
    assert len(problem.seen) == summary.evaluations
    assert run(problem, tmp_path, accuracy=0.02).evaluations > summary.evaluations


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
    assert summary.check.draws >= 32 and worst_cm(problem, tmp_path) < 0.1


@pytest.mark.slow
def test_the_paper_preset_does_not_call_a_clipped_posterior_converged(tmp_path):
    summary = run(Gaussian(centre=9.5), tmp_path, **SMALL_PAPER)
    assert (summary.converged, summary.limit) == (False, "box_sigmas")
    assert "posterior at the region's walls" in failed(summary)
