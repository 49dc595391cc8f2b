"""Each of the verdict's five questions stops a wrong run that the other four would pass."""

from dataclasses import replace

import numpy as np
import pytest

from client_ray.network.tasks import train_on_replays
from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from client_ray.sampling import importance, sampler
from client_ray.space.parameters import Derived, Space
from tests.learning.runs import Gaussian, misled, run, worst_cm
from tests.outputs.problems import Spectrum

SHORT = {"max_iterations": 3, "effective_samples": 10_000}


def refusing(summary):
    assert not summary.converged
    return summary.history[-1].questions


def test_fresh_calls_stop_a_surrogate_that_misses_the_truth(tmp_path):
    trainer = misled(lambda x: 0.3 * np.tanh(x[:, 0]))
    assert refusing(run(Gaussian(), tmp_path, trainer=trainer, **SHORT)) == ["theory"]
    assert worst_cm(Gaussian(), tmp_path) > 0.06


@pytest.mark.slow
def test_replays_stop_a_network_that_misses_the_likelihood(tmp_path):
    aims = []

    class Watched(misled(lambda x: 0.3 * np.tanh(x[:, 2]))):
        def run(self, task, *args):
            aims.extend(args[3:4] if task is train_on_replays else [])
            return super().run(task, *args)

    chosen = SHORT | {"initial_points": 30, "max_iterations": 4}
    summary = run(Spectrum(), tmp_path, trainer=Watched, **chosen)
    assert aims[3] == aims[2] / 2
    assert refusing(summary) == ["network"] and worst_cm(Spectrum(), tmp_path) > 0.06
    assert summary.theory_calls <= 32  # No call is spent on what replays can mend.


def test_walkers_stop_weights_that_lose_a_tail(tmp_path, monkeypatch):
    def without_tail(self, rng, draw=importance.ImportanceSampler._batch):
        points, values = draw(self, rng)
        return points, values - 50 * (points[:, 0] > 1)

    def briefly(weighted, moves, wanted, patience, rng, move_on=sampler.move_on):
        return move_on(weighted, moves[-1:], wanted, 1, rng)

    monkeypatch.setattr(importance.ImportanceSampler, "_batch", without_tail)
    monkeypatch.setattr(sampler, "move_on", briefly)
    assert refusing(run(Gaussian(), tmp_path, **SHORT)) == ["sample"]
    assert worst_cm(Gaussian(), tmp_path) > 0.06


@pytest.mark.slow
@pytest.mark.parametrize("is_there", [True, False])
def test_a_mode_elsewhere_stops_a_run_and_costs_calls_only_to_confirm_it(is_there, tmp_path):
    class TwoModes(Spectrum):
        def chi2(self, point, outputs):
            second = 4 * np.sum((np.append(outputs["y"], point[2] - 9) - [0, 0, 0]) ** 2) - 4
            return -2 * np.logaddexp(-super().chi2(point, outputs) / 2, -second / 2)

    problem = TwoModes() if is_there else Spectrum()
    summary = run(problem, tmp_path, initial_points=30, training_temperature=1, max_iterations=2)
    search = summary.mode_search
    assert search.on_model and search.points > 150 and search.calls <= 2
    assert refusing(summary) == ["elsewhere"] if is_there else summary.converged


def test_a_derived_parameter_that_cannot_be_learned_stops_a_run_and_is_named(tmp_path):
    class Erratic(Gaussian):
        def evaluate(self, point):
            derived = {"smooth": point[0] * point[1], "erratic": point[0] + np.sin(1e7 * point[1])}
            return replace(super().evaluate(point), derived=derived)

    problem = Erratic()
    columns = (Derived(name="smooth"), Derived(name="erratic"))
    problem.space = Space(parameters=problem.space.parameters, derived=columns)
    summary = run(problem, tmp_path, scouts=0, effective_samples=3000)
    assert refusing(summary) == ["derived"] and summary.limit == "require_derived"
    assert list(summary.unlearned) == ["erratic"] and summary.error > 0.3
    summary = run(problem, tmp_path, scouts=0, require_derived=False)
    assert summary.converged and list(summary.unlearned) == ["erratic"] and summary.error < 0.05
    assert np.isfinite(read_columns(RunFolder(tmp_path).chain_root)["smooth"]).all()
