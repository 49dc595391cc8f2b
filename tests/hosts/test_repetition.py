"""Stored calls are made again: a change is refused, and noise of any kind is not."""

from functools import cache

import numpy as np
import pytest

from client_ray.hosts.problem import Evaluation
from client_ray.hosts.repetition import repeat
from client_ray.runs.outputs import OutputStore
from client_ray.runs.stored_calls import calls_to_repeat
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Derived, Parameter, Space

SPACE = Space(
    parameters=[Parameter(name=name, centre=0, width=1) for name in "xyz"],
    derived=[Derived(name="age")],
)


class Code:
    """A unit Gaussian about `shift`. `load` stands for a new process."""

    def __init__(self, rng, shift=0.0, noise=0.0, kind="calls", age=13.0, tilt=None):
        self.rng, self.shift, self.noise, self.kind = rng, shift, noise, kind
        self.age, self.tilt, self.calls = age, tilt, 0
        self.load()

    def load(self):
        if self.kind == "seeded":
            self.rng = np.random.default_rng(1)
        self.drawn_at_load = self.rng.normal()
        self.cached = cache(lambda point: self.rng.normal())

    def __call__(self, point):
        self.calls += 1
        scatter = self.drawn_at_load if self.kind == "load" else self.cached(tuple(point))
        value = -0.5 * np.sum((point - [self.shift, 0, 0]) ** 2) + self.noise * scatter
        outputs = None
        if self.tilt is not None:
            outputs = {"power": (2 + 0.1 * point[0]) * np.logspace(-9, 0, 50) ** self.tilt}
        return Evaluation(value, derived={"age": self.age + 0.1 * point[1]}, outputs=outputs)


def stored_by(code, tmp_path, seed=0, count=40, **options):
    points = 1.5 * np.random.default_rng(seed).normal(size=(count, 3))
    evaluations, store = [code(point) for point in points], OutputStore(tmp_path)
    for call, evaluation in enumerate(evaluations):
        store.write(call, evaluation.outputs)
    table = EvaluationTable.of_replays(points, evaluations, SPACE.learned_names)
    table.ran_theory[:] = True
    return calls_to_repeat(SPACE, table, store, **options)


def finding(tmp_path, before, after, seed=0, count=40):
    rng = np.random.default_rng([seed, 1])
    stored, code = stored_by(Code(rng, **before), tmp_path, seed, count), Code(rng, **after)
    found = repeat(stored, code, code.load)
    assert found.calls == code.calls
    return found


@pytest.mark.parametrize("count", [1, 2, 40])
def test_the_same_code_costs_one_call_and_a_shift_is_found(tmp_path, count):
    same = finding(tmp_path, {"tilt": 1}, {"tilt": 1}, count=count)
    assert (same.calls, same.difference) == (1, None)
    moved = finding(tmp_path, {}, {"shift": 0.3}, count=count)
    assert "the log-likelihood was" in moved.difference and moved.calls <= 6


def test_a_shift_of_a_twentieth_of_sigma_is_found_wherever_the_calls_lie(tmp_path):
    found = [finding(tmp_path, {}, {"shift": 0.05}, seed).difference for seed in range(100)]
    assert sum(map(bool, found)) >= 98


def test_a_derived_value_or_an_output_may_be_all_that_changed(tmp_path):
    assert ", age was 1" in finding(tmp_path, {}, {"age": 13.01}).difference
    assert "the output power was" in finding(tmp_path, {"tilt": 1}, {"tilt": 1.001}).difference


def test_differences_of_rounding_are_no_change(tmp_path):
    assert not finding(
        tmp_path, {"tilt": 1}, {"tilt": 1 + 1e-7, "shift": 1e-3, "age": 13.00001}
    ).difference


@pytest.mark.parametrize("kind", ["calls", "load", "seeded"])
def test_noise_is_measured_and_a_change_beyond_it_is_found(tmp_path, kind):
    noisy, seeds = {"noise": 0.1, "kind": kind}, range(100)
    same = [finding(tmp_path, noisy, noisy, seed) for seed in seeds]
    assert sum(bool(one.difference) for one in same) <= 2
    assert np.mean([one.calls for one in same]) < 12
    moved = [finding(tmp_path, noisy, noisy | {"shift": 1.0}, seed) for seed in seeds]
    assert sum(bool(one.difference) for one in moved) >= 90


def test_a_call_that_now_fails_is_a_change_unless_it_fails_only_now_and_then(tmp_path):
    code = Code(np.random.default_rng(0))
    stored, failure = stored_by(code, tmp_path), Evaluation(np.nan, "error", "no such table")
    assert "now fails: no such table" in repeat(stored, lambda _: failure, code.load).difference
    answers = iter([lambda _: failure, *[code] * 30])
    assert repeat(stored, lambda point: next(answers)(point), code.load).difference is None


@pytest.mark.parametrize(("axis", "sign"), [(0, 1), (1, -1), (2, 1)])
def test_a_new_cut_shows_at_the_outermost_calls(tmp_path, axis, sign):
    code = Code(np.random.default_rng(0))
    stored = stored_by(code, tmp_path, outermost=True)
    same = repeat(stored, code, code.load, each=True)
    assert same.difference is None and same.calls == len(stored) <= 6

    def cut(point):
        return Evaluation(np.nan, "undefined") if sign * point[axis] > 1.5 else code(point)

    assert "now fails" in repeat(stored, cut, code.load, each=True).difference


def test_a_penalty_is_not_the_call_that_is_repeated(tmp_path):
    code = Code(np.random.default_rng(0))
    stored = stored_by(lambda x: code(x) if x[2] > 1 else Evaluation(-1e10), tmp_path)
    assert all(call.point[2] > 1 for call in stored) and len(stored) == 3
