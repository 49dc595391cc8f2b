"""Fast and slow parameters, and failures, with theories whose calls can be counted."""

import numpy as np
import pytest

THEORIES = """
from cobaya.theory import Theory

class Slow(Theory):
    params = {"amplitude": None}
    speed = 0.2
    calls = 0

    def get_requirements(self):
        return ["asked_for"]

    def must_provide(self, **requirements):
        return ["late"]

    def get_can_provide(self):
        return ["signal"]

    def calculate(self, state, want_derived=True, amplitude=None, **others):
        self.calls += 1
        if amplitude > 8:
            raise ValueError("the [solver] diverged")
        if amplitude > 7:
            return False
        state["signal"] = amplitude

class Foreground(Theory):
    params = {"dust": None}
    speed = 500

    def get_can_provide(self):
        return ["foreground"]

    def calculate(self, state, want_derived=True, dust=None):
        state["foreground"] = dust
"""
INPUT = """
theory:
  counted_theories.Slow:
  counted_theories.Foreground:
likelihood:
  data:
    external: >-
      lambda _self, gain: np.log(gain) - _self.provider.get_result('signal')
      - _self.provider.get_result('foreground')
    requires: [signal, foreground]
params:
  root: {prior: [0, 3], drop: true}
  amplitude: 'lambda root: root**2'
  asked_for: [0, 1]
  late: [0, 1]
  dust: [0, 1]
  log_gain: {prior: [-2, 2], drop: true}
  gain: 'lambda log_gain: log_gain + 1'
"""


@pytest.fixture
def problem(write, load):
    write("counted_theories.py", THEORIES)
    return load(write("in.yaml", INPUT))


def test_fast_means_that_the_slow_theory_does_not_run(problem):
    theory = problem.model.theory["counted_theories.Slow"]
    assert problem.space.fast.tolist() == [False, False, False, True, True]
    point = problem.space.centre
    assert problem.evaluate(point).ran_theory
    for index, is_fast in enumerate(problem.space.fast):
        point[index] += 0.1
        calls = theory.calls
        evaluation = problem.evaluate(point)
        assert evaluation.log_likelihood == pytest.approx(
            np.log(point[4] + 1) - point[0] ** 2 - point[3]
        )
        assert evaluation.ran_theory == (theory.calls > calls) == (not is_fast)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("root", "log_gain", "status", "reason"),
    [
        (2.9, 0, "error", "counted_theories.Slow: ValueError: the [solver] diverged (counted_"),
        (2.7, 0, "undefined", "counted_theories.Slow: rejected the point"),
        (1, -1, "undefined", "data: the log-likelihood is -inf"),
        (1, -2, "undefined", "data: the log-likelihood is nan"),
    ],
)
def test_a_failure_has_its_reason_and_leaves_no_trace(problem, root, log_gain, status, reason):
    failed = problem.evaluate(np.array([root, 0, 0, 0, log_gain]))
    assert (failed.status, failed.ran_theory) == (status, True)
    assert failed.reason.startswith(reason)
    assert problem.evaluate(np.array([2, 0, 0, 0, 0])).log_likelihood == -4


def test_a_derived_parameter_that_no_chain_can_hold_fails_at_once(write, load):
    text = "likelihood: {one: }\nparams: {x: [0, 1], text: 'lambda x: f\"0, {x}\"'}"
    assert "'text' is not a number" in load(write("in.yaml", text)).evaluate(np.zeros(1)).reason


def test_without_a_theory_nothing_is_fast(write, load):
    text = "likelihood: {a: 'lambda x: -x', b: 'lambda y: -y'}\nparams: {x: [0, 1], y: [0, 1]}"
    problem = load(write("in.yaml", text))
    assert not problem.space.fast.any()
    assert all(problem.evaluate(np.zeros(2)).ran_theory for _ in range(2))
