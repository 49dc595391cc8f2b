"""Which theories are recorded follows from their measured costs."""

import subprocess
import sys
import time

import numpy as np
import pytest

from client_ray.hosts.formats import measured
from client_ray.hosts.inputs import read_input
from client_ray.hosts.timing import stopwatch

THEORIES = """
import time
import numpy as np
from cobaya.theory import Theory

class Solver(Theory):
    params = {"a": None}

    def calculate(self, state, want_derived=True, a=None):
        time.sleep(0.3)
        state["a"] = a

    def get_signal(self):
        return self.current_state["a"]

    def get_handle(self):
        return lambda: self.current_state["a"]

class Step(Theory):
    pause: float = 0
    lazy: float = 0
    takes_handle: bool = False

    def get_can_support_params(self):
        return ["b"]

    def get_requirements(self):
        return ["signal", "handle"]

    def calculate(self, state, want_derived=True, b=1.0):
        if self.pause:
            time.sleep(self.pause)
        if self.takes_handle:
            self.provider.get_handle().__name__
        # As on a code's own grid, whose size moves.
        state["model"] = np.full(3 + int(b), b * self.provider.get_signal())

    def get_model(self):
        if self.lazy:
            time.sleep(self.lazy)
        return self.current_state["model"]
"""
INPUT = """
theory:
  solver: {class: timed_theories.Solver, SOLVER}
  step: {class: timed_theories.Step, STEP}
likelihood:
  data: {external: 'lambda _self, c: -c * _self.provider.get_model()[0]', requires: model}
params: {a: [0, 9], b: [0, 9], c: [0, 9]}
"""


@pytest.fixture
def spec(write):
    write("timed_theories.py", THEORIES)

    def spec(step="", solver="", b="b: [0, 9], "):
        text = INPUT.replace("STEP", step).replace("SOLVER", solver).replace("b: [0, 9], ", b)
        return read_input(write("in.yaml", text)).spec

    return spec


@pytest.mark.parametrize(
    ("step", "solver", "is_fast"),
    [
        ("", "", True),
        ("speed: 1", "speed: 1000", True),
        ("pause: 0.1, speed: 1000", "speed: 1", False),
        ("lazy: 0.1", "", False),
        ("takes_handle: true", "", False),
    ],
)
def test_costs_decide_and_not_declared_speeds(spec, load, step, solver, is_fast):
    problem = load(spec(step, solver))
    assert problem.space.fast.tolist() == [False, is_fast, True]
    outputs = problem.evaluate(np.array([2.0, 3.0, 1.0])).outputs
    replayed = problem.replay(np.array([2.0, 5.0 if is_fast else 3.0, 4.0]), outputs)
    assert replayed.log_likelihood == (-40 if is_fast else -24)


def test_a_theory_without_parameters_is_recorded_if_it_would_slow_the_replays(spec, load):
    assert "theory.step" in load(spec("pause: 0.02", b="")).space.theory_keys
    assert "theory.step" not in load(spec(b="")).space.theory_keys


def test_a_run_is_timed_once_and_an_old_one_keeps_its_declared_split(spec, load, capfd):
    first = measured(spec(), None)
    assert "Timing" in capfd.readouterr().err
    again = load(measured(spec("pause: 0.1"), first))
    assert again.space.fast.tolist() == [False, True, True]
    assert any("Fast theories: step (" in note for note in again.notes)

    old = first.model_copy(update={"options": {"packages_path": None, "paper": False}})
    for kept in (old, measured(spec(), old)):
        assert load(kept).space.fast.tolist() == [False, False, True]
    assert capfd.readouterr().err == ""


def test_a_model_that_loads_only_on_other_machines_is_not_refused(spec):
    untimed = measured(spec(solver="unknown_option: 1"), None)
    assert "split" not in untimed.options and "unknown_option" in untimed.notes[-1]


def test_one_theory_costs_no_extra_call(write):
    write("timed_theories.py", THEORIES)
    text = "theory: {timed_theories.Solver: }\nlikelihood: {one: }\nparams: {a: [0, 1]}"
    given = read_input(write("in.yaml", text)).spec
    assert measured(given, None) is given


def test_the_stopwatch_counts_a_wait_for_another_program_but_not_time_without_a_core(monkeypatch):
    clock, seconds = iter(range(0, 10_000, 1000)), []
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    with stopwatch(seconds.append):
        sum(range(100))
    with stopwatch(seconds.append):
        subprocess.run([sys.executable, "-c", ""], check=True)
    assert seconds[0] < 1000 == seconds[1]
