"""The first points and the search for the peak, on a real run folder."""

import numpy as np
import pytest

from benchmarks.random_problems import RandomProblem
from client_ray.hosts.shapes import Shape, SlowTheory
from client_ray.methods.direct import method as direct
from client_ray.methods.direct.method import DirectMethod
from client_ray.methods.start import probe
from client_ray.runs.budget import Truth
from client_ray.runs.folder import RunFolder, holds_run
from client_ray.runs.serial import SerialEvaluators
from client_ray.settings import resolve_settings
from client_ray.trainer import Trainer
from client_ray.verdict.evidence import Evidence
from tests.learning.runs import Gaussian, run, worst_cm


def cliffs(centre, width, penalty=0.0):
    def chi2(x):
        return 2 * np.sum(np.expm1(x) - x, axis=1) + penalty * (x[:, 0] > 0.3)

    return Shape(chi2, None, [(-200, 600)] * 3, centre, width)


def start(problem, path, **chosen):
    settings = resolve_settings(chosen)
    folder = RunFolder(path) if holds_run(path) else RunFolder.create(path, problem.space, settings)
    truth = Truth(folder, SerialEvaluators(problem, folder.evaluations), settings)
    truth.spend(probe(truth, settings), 0)
    truth.spend(DirectMethod(truth, Trainer(), settings).design(), 0)
    return truth


def test_from_wide_priors_the_first_fit_sees_the_peak_and_not_the_way_there(tmp_path):
    truth = start(cliffs(200, 230), tmp_path / "run")
    table, training = truth.table(), truth.training_table()
    assert table.ok.all() and table.log_likelihood.min() < -1e100 and len(table) < 200
    assert np.sum(training.log_likelihood > -10) > 20 and training.log_likelihood.min() > -1e3
    again = start(cliffs(200, 230), tmp_path / "again", reuse=str(tmp_path / "run"))
    assert again.calls == 1 and again.training_table().log_likelihood[:-1].min() > -1e3


@pytest.mark.parametrize("penalty", [0, 1e4, 1e8])
def test_a_good_start_costs_no_search_and_a_penalty_counts_as_a_failure(tmp_path, penalty):
    table = start(cliffs(0, 0.5, penalty), tmp_path / "run").table()
    assert set(table.purpose) == {"start"} and len(table) == 33
    assert np.array_equal(table.ok, (table.points[:, 0] <= 0.3) | (penalty == 0))


def test_a_search_that_met_a_limit_is_resumed_without_a_wasted_call(tmp_path):
    whole = start(cliffs(200, 230), tmp_path / "whole").table()
    assert start(cliffs(200, 230), tmp_path / "parts", max_calls=45).calls == 45
    assert np.array_equal(start(cliffs(200, 230), tmp_path / "parts").table().points, whole.points)


def test_steps_along_fast_parameters_share_a_call(tmp_path):
    table = start(SlowTheory(cliffs(200, 230), slow=1), tmp_path / "run").table()
    search = table[table.purpose == "search"]
    assert search.first.sum() < 0.8 * len(search) and table.log_likelihood.max() > -2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("centre", "false_draws", "searches"), [(0.5, 1, False), (-17, 0, False), (-17, 1, True)]
)
def test_a_run_that_leaps_between_false_peaks_turns_to_the_search_if_the_start_was_far(
    tmp_path, monkeypatch, centre, false_draws, searches
):
    monkeypatch.setattr(direct, "false_share", lambda surrogate, drawn: false_draws)
    monkeypatch.setattr(Evidence, "has_leapt", True)
    monkeypatch.setattr(direct, "_MOST_LEAPS", 2)
    summary = run(problem := Gaussian(centre=centre), tmp_path)
    assert summary.converged and worst_cm(problem, tmp_path) < 0.05
    table = RunFolder(tmp_path).evaluations.table()
    assert np.unique(table.iteration[table.purpose == "search"]).tolist() == [2] * searches


@pytest.mark.slow
def test_a_failing_region_on_the_way_to_the_peak_does_not_hold_a_run(tmp_path):
    problem = RandomProblem(4, ["funnel", "failing", "poor_start"], seed=4016)
    summary = run(problem, tmp_path, seed=4016, max_calls=900)
    assert summary.converged and worst_cm(problem, tmp_path) < 0.05
