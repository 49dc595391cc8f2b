"""Playback of theories that users write, against the formulas in them."""

import numpy as np
import pytest

from client_ray.hosts.playback import obstacle

THEORIES = """
import numpy as np
from cobaya.theory import Theory
from scipy.interpolate import interp1d

Z = np.linspace(0, 2, 5)

class Slow(Theory):
    params = {"a": None, "twice": {"derived": True}}
    speed = 1
    calls = 0

    def calculate(self, state, want_derived=True, a=None):
        self.calls += 1
        state["derived"] = {"twice": 2 * a}
        state["nest"] = {"ell": np.arange(3), "cl": {"tt": a * np.arange(3)}, "unit": "K"}
        state["line"] = a * Z
        state["spline"] = interp1d(Z, a * Z)
        self.a = a

    def get_can_provide(self):
        return ["nest", "spline"]

    def get_remembered(self, power):
        return self.a**power

    def get_line(self, z):
        return np.interp(z, Z, self.current_state["line"])

    def get_function(self):
        return interp1d(Z, self.current_state["line"])

class Fast(Theory):
    params = {"b": None}
    speed = 1e4

    def get_requirements(self):
        return ["line"]

    def calculate(self, state, want_derived=True, b=None):
        state["total"] = self.provider.get_line(1.0) + b

    def get_total(self):
        return self.current_state["total"]
"""
INPUT = """
theory:
  slow: {{class: playback_theories.Slow, python_path: .}}
  fast: {{class: playback_theories.Fast, python_path: .}}
likelihood:
  term:
    external: 'lambda _self, c: (lambda p: -({term}) - c)(_self.provider)'
    requires: [nest, spline, remembered, line, function, total, twice]
params: {{a: [0, 9], b: [0, 9], c: [0, 9], twice: }}
"""
FIRST, SECOND = np.array([1.5, 0.5, 0.25]), np.array([3.0, 1.0, 0.75])


@pytest.fixture
def problem(write, load):
    write("playback_theories.py", THEORIES)
    return lambda term: load(write("in.yaml", INPUT.format(term=term)))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ('p.get_result("nest")["cl"]["tt"][p.get_result("nest")["ell"][2]]', lambda a, b, c: 2 * a),
        ('p.get_param("twice")', lambda a, b, c: 2 * a),
        ("p.get_remembered(1) + p.get_remembered(power=0)", lambda a, b, c: a + 1),
        ("p.get_line(c)", lambda a, b, c: a * c),
        ("p.get_function()(c)", lambda a, b, c: a * c),
        ("p.get_total()", lambda a, b, c: a + b),
    ],
)
def test_interpolated_outputs_replay_in_a_fresh_problem(problem, term, expected):
    recorder, player = problem(term), problem(term)
    assert recorder.space.fast.tolist() == [False, True, True]
    one, other = recorder.evaluate(FIRST).outputs, recorder.evaluate(SECOND).outputs
    assert list(one) == list(other)
    between = {name: (one[name] + other[name]) / 2 for name in one}
    for point in ([2.25, 0.3, 0.4], [2.25, 0.6, 1.2]):
        replayed = player.replay(np.array(point), between)
        value = -expected(*point) - point[2]
        assert replayed.log_likelihood == pytest.approx(value)
        assert replayed.derived == pytest.approx({"twice": 4.5, "chi2__term": -2 * value})
        assert not replayed.ran_theory
    assert player.model.theory["slow"].calls == 0


def test_replays_and_true_calls_in_any_order_leave_each_other_alone(problem):
    subject, rng = problem("p.get_total()"), np.random.default_rng(0)
    stored = {a: subject.evaluate(np.array([a, 0, 0])).outputs for a in (1.0, 2.0)}
    for _ in range(200):
        point, played = rng.choice([1.0, 2.0], 3), rng.choice([0.0, 1.0, 2.0])
        found = subject.replay(point, stored[played]) if played else subject.evaluate(point)
        assert found.log_likelihood == -(played or point[0]) - point[1] - point[2]
    assert subject.model.theory["slow"].calls == 2


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ('p.get_result("spline")(1)', "slow.get_result(spline) gives an object (interp1d)"),
        ("p.get_remembered(c)", "other questions at other points"),
        ('p.model.theory["slow"].a', "off by 3"),
        ('p.model.theory["slow"].current_state["line"][1]', "fails on stored outputs"),
    ],
)
def test_what_cannot_be_played_back_is_found(problem, term, reason):
    subject, points = problem(term), (FIRST, SECOND)
    calls = [subject.evaluate(point) for point in points]
    assert all(call.status == "ok" for call in calls)
    trials = [
        (call, call.outputs and subject.replay(point, call.outputs))
        for point, call in zip(points, calls, strict=True)
    ]
    assert reason in obstacle(trials, weigh_cost=False)


def test_a_new_question_fails_with_its_name(problem):
    subject = problem("p.get_remembered(c)")
    replayed = subject.replay(FIRST + [0, 0, 1], subject.evaluate(FIRST).outputs)
    assert replayed.reason.startswith("term: slow.get_remembered was not asked in this way before")


@pytest.mark.parametrize(
    ("late", "value"),
    [
        ('p.get_result("nest")["cl"]["tt"][2]', 3),
        ("p.get_line(c)", 1.5 * 0.75),
        ("p.get_function()(c)", 1.5 * 0.75),
    ],
)
def test_what_is_required_is_recorded_also_where_it_is_not_asked(problem, late, value):
    subject = problem(f"{late} if c > 0.5 else 0")
    unasked, asked = subject.evaluate(FIRST).outputs, subject.evaluate(SECOND).outputs
    assert list(unasked) == list(asked)
    replayed = subject.replay(np.array([1.5, 0.5, 0.75]), unasked)
    assert replayed.log_likelihood == pytest.approx(-value - 0.75)


@pytest.mark.parametrize(("argument", "size"), [("c", 60_000), ("2", 2)])
def test_a_large_table_is_stored_only_if_its_question_moves(write, load, argument, size):
    write(
        "tabled.py",
        """
        import numpy as np
        from cobaya.theory import Theory

        class Loops(Theory):
            params = {"a": None}

            def calculate(self, state, want_derived=True, a=None):
                state["terms"] = np.full((2, 30_000), a)

            def get_poles(self, bias):
                return bias * self.current_state["terms"].mean(axis=1)
        """,
    )
    term = f"lambda _self, c: -_self.provider.get_poles({argument})[0]"
    text = f"""
        theory: {{tabled.Loops: }}
        likelihood: {{term: {{external: '{term}', requires: poles}}}}
        params: {{a: [0, 9], c: [0, 9]}}
        """
    subject = load(write("in.yaml", text))
    outputs = subject.evaluate(np.array([3.0, 1.0])).outputs
    assert sum(array.size for array in outputs.values()) == size
    assert subject.replay(np.array([3.0, 2.0]), outputs).log_likelihood == pytest.approx(-6)


CACHING = """
import functools
import numpy as np
from cobaya.likelihood import Likelihood

class Caching(Likelihood):
    params = {"c": None}
    cache: str = ""
    key = np.inf

    def get_requirements(self):
        return ["a", "line"]

    @functools.cache
    def remembered(self, a):
        return self.provider.get_line(1.0)

    def logp(self, c, **_):
        a = self.provider.get_param("a")
        if self.cache == "all":
            return -self.remembered(a) - c
        if abs(a - self.key) > {"last": 0, "near": 1e-6}[self.cache]:
            self.key, self.model = a, self.provider.get_line(1.0)
        return -self.model - c
"""


@pytest.mark.parametrize("cache", ["last", "near", "all"])
def test_a_likelihood_that_caches_by_the_parameters_is_never_stale(write, load, cache):
    write("playback_theories.py", THEORIES)
    write("caching.py", CACHING)
    text = f"""
        theory: {{playback_theories.Slow: }}
        likelihood: {{caching.Caching: {{cache: {cache}}}}}
        params: {{a: [0, 2], c: [0, 9]}}
        """
    subject, rng = load(write("in.yaml", text)), np.random.default_rng(0)
    stored = {a: subject.evaluate(np.array([a, 0])).outputs for a in (1.5, 2.0)}
    for _ in range(200):
        point, played = rng.choice([0.0, 1.5, 2.0], 2), rng.choice([0.0, 1.5, 2.0])
        found = subject.replay(point, stored[played]) if played else subject.evaluate(point)
        assert found.log_likelihood == -(played or point[0]) - point[1]


def test_inputs_with_nothing_to_learn_say_so(write, load):
    write("playback_theories.py", THEORIES)
    fixed = INPUT.format(term="p.get_total()").replace("a: [0, 9]", "a: 1")
    assert "no sampled parameter" in load(write("in.yaml", fixed)).evaluate(FIRST[1:]).unrecorded
    bare = load(write("in.yaml", "likelihood: {l: 'lambda x: -x'}\nparams: {x: [0, 1]}"))
    assert "no theory code" in bare.evaluate(np.zeros(1)).unrecorded
    assert "no theory code" in bare.replay(np.zeros(1), {}).reason
