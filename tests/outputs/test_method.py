"""Whole runs that learn outputs, and what they do when playback goes wrong."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import client_ray
from benchmarks.random_problems import RandomProblem
from client_ray.hosts.problem import Evaluation, outcome
from client_ray.hosts.shapes import SHAPES
from client_ray.methods.outputs import method
from client_ray.methods.outputs.errors import process_errors
from client_ray.methods.outputs.goal import Goal
from client_ray.methods.outputs.process import Process
from client_ray.network.derived_columns import regress_derived, with_derived
from client_ray.network.emulator import Emulator
from client_ray.network.operations import tf
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import sample
from client_ray.sampling.target import posterior
from client_ray.verdict.arms import Arms
from tests.finished import client_ray_says
from tests.learning.runs import failed, run, worst_cm
from tests.outputs.problems import Spectrum

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    problem, path = Spectrum(limit=0.7), tmp_path_factory.mktemp("limited")
    return problem, path, run(problem, path)


def test_a_limit_on_an_output_is_found_with_few_calls(limited):
    problem, path, summary = limited
    assert summary.converged and summary.method.learns == "outputs", failed(summary)
    assert summary.theory_calls == len(problem.calls) < 80 and worst_cm(problem, path) < 0.05
    assert "too large" in summary.cut.reason
    assert read_columns(RunFolder(path).chain_root)["total"].max() == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("threshold", [-np.inf, -2.0], ids=["smooth", "a kink that no call saw"])
def test_true_calls_give_a_derived_parameter_if_they_do_better_than_replays(limited, threshold):
    surrogate, rng = client_ray.load(limited[1]), np.random.default_rng(0)

    def total(x):
        return 5 * np.maximum(x[:, 0], threshold) + x[:, 0] * x[:, 1] / 9

    def table(x, scatter):
        values = total(x) + scatter * rng.normal(size=len(x))
        rows = [outcome(-row @ row / 2, {"total": one}) for row, one in zip(x, values, strict=True)]
        return EvaluationTable.of_replays(x, rows, ["total"])

    replays, calls = table(1.3 * rng.normal(size=(1000, 3)), 0.02), rng.uniform(-2, 2, (30, 3))
    models = regress_derived(surrogate, replays, calls=table(calls, 0))
    x = np.array([[-3, 0, 0], [0.5, -1, 0]])
    found = with_derived(surrogate, models).network.regressed(x, 1)[:, 0]
    np.testing.assert_allclose(found, total(x), atol=0.1 if threshold > -np.inf else 1e-6)


@slow
def test_a_process_that_keeps_failing_gets_ever_more_calls(tmp_path, monkeypatch):
    monkeypatch.setattr(Arms, "shifts", lambda self, influence, factor: 0.05 + 0 * influence[0])
    monkeypatch.setattr(Goal, "of", lambda evidence, *_: Goal(evidence.arms, np.inf, np.inf))
    summary = run(Spectrum(), tmp_path, initial_points=40, max_iterations=9)
    # A chance miss of the network breaks the series, which then starts again.
    batches = np.diff([one.theory_calls for one in summary.history]).tolist()
    assert [1, 2, 4] in [batches[start : start + 3] for start in range(len(batches))]


@slow
def test_a_run_that_is_astray_searches_for_the_peak_and_starts_anew(tmp_path, monkeypatch):
    class FarOff(Spectrum):
        parameters = [one.model_copy(update={"centre": 9.0}) for one in Spectrum.space.parameters]
        space = Spectrum.space.model_copy(update={"parameters": tuple(parameters)})

        def chi2(self, point, outputs):
            return 25 * super().chi2(point, outputs)

        def exact_draws(self, count, rng):
            return super().exact_draws(count, rng) / 5

    monkeypatch.setattr(method, "is_astray", lambda table, peak: "search" not in table.purpose)
    summary = run(FarOff(), tmp_path)
    assert summary.converged and worst_cm(FarOff(), tmp_path) < 0.05
    modelled = len(client_ray.load(tmp_path).fit.model.calls)
    assert modelled <= summary.theory_calls - 10  # The first design is left behind.


@slow
def test_the_best_fit_gets_a_true_call(tmp_path):
    # In 16 dimensions one draw in 100,000 comes within 2 of the best χ².
    run(problem := SHAPES["outputs16"](), tmp_path, effective_samples=3000)
    result, table = client_ray.load(tmp_path), RunFolder(tmp_path).evaluations.table()
    best = np.array([[result.best_fit()[name] for name in result.parameters]])
    assert 2 * (problem.evaluate(best[0]).log_likelihood - np.nanmax(table.log_likelihood)) < 2


@slow
def test_a_best_fit_against_a_limit_keeps_to_the_side_that_works(tmp_path):
    run(problem := Spectrum(limit=-0.1), tmp_path, max_calls=100)
    best = client_ray.load(tmp_path).best_fit()
    assert problem.evaluate(np.array([best["a"], best["b"], best["gain"]])).status == "ok"
    assert best["chi2"] == pytest.approx(2 * (2 * np.arcsinh(0.05)) ** 2, abs=0.02)


def test_the_surrogate_knows_its_error_and_where_it_ends(limited):
    problem, result = limited[0], client_ray.load(limited[1])
    x = problem.exact_draws(300, np.random.default_rng(0))
    x = x[np.sinh(x[:, :2] / 2).sum(axis=1) < 0.65]
    true = -(x[:, 0] ** 2 + x[:, 1] ** 2 + (x[:, 2] - x[:, 0]) ** 2) / 2
    assert np.mean(np.abs(result.log_likelihood(x) - true) < 3 * result.error(x)) > 0.9
    assert np.median(result.error(x)) < 0.05
    total = np.sinh(x[:, :2] / 2).sum(axis=1)
    assert np.std(result.derived(x)["total"] - total) < 0.05 * total.std()
    far = [[-11.0, -11, 11], [2, 2, 2]]
    assert not result.learned(far).any() and (result.log_likelihood(far) == -np.inf).all()


def test_a_large_chi2_does_not_excuse_a_large_error_of_the_process(limited):
    result = client_ray.load(limited[1])
    model, x = result.fit.model, np.array([[-2.0, -2, 2]])
    # Its error there is 3, which is still less than the √24 that the network would be allowed.
    errors = model.errors * 3 / process_errors(result, x)
    vague = Emulator(result.space, replace(result.fit, model=replace(model, errors=errors)))
    assert 2 * vague.error(x) < 24**0.5 and result.learned(x) and not vague.learned(x)


def test_a_process_that_falls_back_to_its_mean_makes_no_false_mode(limited):
    result, rng = client_ray.load(limited[1]), np.random.default_rng(0)
    model, box = result.fit.model, np.array([[-40.0] * 3, [40.0] * 3])
    # It has only the Matérn term, so beyond a few σ it gives the mean scores of a good fit.
    slow = stats.qmc.Halton(2, seed=0).random(150) * 8 - 4
    process = Process(slow, box[:, :2], np.array([-40, -40, 0, -20, 0, 0, 0, 0, 0, 0.0]))
    count = len(model.scores.mean)
    white = result.inputs(np.column_stack([slow, 0 * slow[:, 0]]))
    scores = (white @ np.linalg.inv(result.fit.frame.whitening) + result.fit.frame.centre)[
        :, :count
    ]
    model = replace(
        model,
        scores=replace(process.columns(scores), mean=scores.mean(axis=0)),
        errors=30 * process.error_root(scores),
        limits=process.columns(scores[:, :0]),
        **process.stored(),
    )
    surrogate = Emulator(result.space, replace(result.fit, model=model, edge=None))
    far = np.array([[11.0, -11, 0]])
    assert surrogate.extrapolated(far)[0] > -3
    draws = sample(posterior(surrogate.under(result.space, box)), 2000, rng).points
    assert np.mean(np.abs(draws[:, :2]).max(axis=1) > 6) < 0.15  # Of 98% of the box.


def test_derivatives_and_exports_go_through_the_process(limited, tmp_path):
    result, x = client_ray.load(limited[1]), np.array([[-0.5, 0.3, 0.2]])
    np.testing.assert_allclose(result.gradient(x), [[1.2, -0.3, -0.7]], atol=0.05)
    np.testing.assert_allclose(
        result.hessian(x)[0], [[-2, 0, 1], [0, -1, 0], [1, 0, -1]], atol=0.15
    )
    client_ray_says("export", limited[1], "-o", tmp_path)
    model = tf.saved_model.load(str(tmp_path / "saved_model"))
    np.testing.assert_allclose(model.log_likelihood(x), result.log_likelihood(x))
    np.testing.assert_allclose(model.gradient(x), result.gradient(x), atol=1e-6)


@slow
def test_a_search_for_the_peak_does_not_cost_a_run_its_outputs(tmp_path):
    class Blind(Spectrum):
        """Its reference is 700σ wide. A step along `gain` alone finds the outputs in its cache."""

        def chi2(self, point, outputs):
            return 1e6 * super().chi2(point, outputs)

        def evaluate(self, point):
            if tuple(point[:2]) in self.calls:
                self._held = tuple(point[:2])
            return super().evaluate(point)

    summary = run(Blind(), tmp_path, max_iterations=1, effective_samples=100)
    table = RunFolder(tmp_path).evaluations.table()
    assert (table.first & ~table.ran_theory & (table.purpose == "search")).any()
    assert summary.method.learns == "outputs", summary.method.reason


@slow
def test_a_resumed_run_replays_no_stored_row_again(tmp_path):
    first, second = Spectrum(), Spectrum()
    run(first, tmp_path, max_iterations=1, effective_samples=1000)
    stored = len(list((tmp_path / "replays").glob("batch-*")))
    assert run(second, tmp_path, effective_samples=10_000).converged
    assert not set(first.calls) & set(second.calls) and stored > 0
    # Only the calls themselves are played back again, to prove the playback.
    assert len(set(first.replays) & set(second.replays)) <= len(first.calls) + 3


class FailingReplays(Spectrum):
    def replay(self, point, outputs):
        if point[2] > 1:
            return Evaluation(np.nan, "error", "this was not recorded", ran_theory=False)
        return super().replay(point, outputs)


class GrowingOutputs(Spectrum):
    def outputs(self, slow):
        return super().outputs(slow) | {"grid": np.ones(3 + (slow[1] < -1.5))}


class WrongReplays(Spectrum):
    def replay(self, point, outputs):
        found = super().replay(point, outputs)
        return replace(found, log_likelihood=found.log_likelihood - max(-point[1] - 1, 0))


@pytest.mark.parametrize(
    "broken",
    [
        FailingReplays,
        pytest.param(GrowingOutputs, marks=slow),
        pytest.param(WrongReplays, marks=slow),
    ],
)
def test_playback_that_fails_later_is_given_up_and_the_calls_are_kept(broken, tmp_path):
    problem = broken()
    summary = run(problem, tmp_path, scouts=0)
    assert summary.converged and summary.method.learns == "likelihood", failed(summary)
    assert summary.cut is None and worst_cm(problem, tmp_path) < 0.05
    assert summary.theory_calls == len(problem.calls)


@slow
def test_an_edge_that_follows_no_output_is_not_taken_for_a_limit_on_one(tmp_path):
    class Slanted(Spectrum):
        def evaluate(self, point):
            if point[0] - 0.5 * point[1] > 1:
                return Evaluation(np.nan, "error", "no solution")
            return super().evaluate(point)

        def exact_draws(self, count, rng):
            draws = super().exact_draws(count, rng)
            return draws[draws[:, 0] - 0.5 * draws[:, 1] <= 1]

    summary = run(Slanted(), tmp_path, max_calls=200)
    assert summary.converged and worst_cm(Slanted(), tmp_path) < 0.05, failed(summary)


@slow
@pytest.mark.parametrize("penalty", [lambda past: np.inf, lambda past: 1e9 * past])
def test_a_cut_by_the_likelihood_is_taken_once_true_calls_confirm_it(penalty, tmp_path):
    class Cut(Spectrum):
        def chi2(self, point, outputs):
            past = point[2] + point[1] - 1
            return super().chi2(point, outputs) + (penalty(past) if past > 0 else 0)

        def exact_draws(self, count, rng):
            draws = super().exact_draws(count, rng)
            return draws[draws[:, 2] + draws[:, 1] <= 1]

    summary = run(Cut(), tmp_path, max_calls=150)
    assert summary.converged and summary.method.learns == "outputs", failed(summary)
    assert summary.failures > 0 and worst_cm(Cut(), tmp_path) < 0.05


@slow
def test_replays_tell_that_a_true_call_has_met_a_penalty(tmp_path):
    """The first calls share their fast parameter, so none of them lies beside this wall."""

    class Cut(Spectrum):
        def chi2(self, point, outputs):
            return super().chi2(point, outputs) + 1e7 * (point[2] > 1.5)

        def exact_draws(self, count, rng):
            draws = super().exact_draws(count, rng)
            return draws[draws[:, 2] <= 1.5]

    summary = run(Cut(), tmp_path, max_calls=100, max_iterations=15)
    assert summary.converged and worst_cm(Cut(), tmp_path) < 0.05, failed(summary)


@slow
def test_a_curved_second_mode_gets_its_own_sum_of_squares(tmp_path):
    problem = RandomProblem(8, ["thin_arm", "kinked", "second_mode", "theory"], 87)
    summary = run(problem, tmp_path, max_iterations=15)
    assert summary.converged and worst_cm(problem, tmp_path) < 0.05, failed(summary)
    assert client_ray.load(tmp_path).fit.layout.modes > 1
