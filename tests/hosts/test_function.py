import importlib
import pickle
import subprocess
import sys

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.formats import build_problem
from client_ray.hosts.function import function_spec

NAMED = {"a": (0, 4), "b": (-1, 1)}


class Callable:
    def __call__(self, a, b):
        return a - 2 * b


@pytest.mark.parametrize(
    ("function", "bounds", "names"),
    [
        (lambda a, b: a - 2 * b, NAMED, ["a", "b"]),
        (lambda b, a, other=1: a - 2 * b, NAMED, ["a", "b"]),
        (lambda **p: p["a"] - 2 * p["b"], NAMED, ["a", "b"]),
        (lambda theta: theta[:1] - 2 * theta[1], NAMED, ["a", "b"]),
        (Callable(), NAMED, ["a", "b"]),
        (lambda u, v: u - 2 * v, [(0, 4), (-1, 1)], ["u", "v"]),
        (lambda x: x[0] - 2 * x[1], np.array([[0, 4], [-1, 1]]), ["x1", "x2"]),
    ],
)
def test_ways_to_take_the_parameters(tmp_path, function, bounds, names):
    problem = build_problem(pickle.loads(pickle.dumps(function_spec(function, bounds))), tmp_path)
    assert problem.space.names == names
    assert problem.evaluate(np.array([3, 0.5])).log_likelihood == 2
    assert problem.space.log_prior(np.array([[3, 0.5], [5, 0]])).tolist() == [-np.log(8), -np.inf]


@pytest.mark.parametrize(
    ("function", "status", "reason"),
    [
        (lambda a, b: -np.inf, "undefined", "-inf"),
        (lambda a, b: np.nan, "undefined", "nan"),
        (lambda a, b: -1e30, "undefined", "-1e+30"),
        (lambda a, b: -1.5e30 - 7e3, "undefined", "-1.5e+30"),
        (lambda a, b: -sys.float_info.max, "undefined", "e+308"),
        (lambda a, b: np.exp(100), "undefined", "e+43"),
        (lambda a, b: {}["gone"], "error", "KeyError: 'gone'"),
        (lambda a, b: sys.exit("enough"), "error", "enough"),
        (lambda a, b: None, "error", "one number"),
    ],
)
def test_failures_are_returned(tmp_path, function, status, reason):
    evaluation = build_problem(function_spec(function, NAMED), tmp_path).evaluate(np.zeros(2))
    assert evaluation.status == status and reason in evaluation.reason
    assert np.isnan(evaluation.log_likelihood)


@pytest.mark.parametrize(
    ("function", "bounds", "message"),
    [
        (lambda a: a, {"a": (1, 0)}, "reversed"),
        (lambda a: a, {"a": (0, np.inf)}, "finite"),
        (lambda a: a, {"a": 3}, "two numbers"),
        (lambda a: a, {}, "no sampled parameter"),
        (lambda a, c: a, NAMED, "neither the parameters"),
        (lambda a: a, NAMED, "neither the parameters"),
        (lambda x: x, {"a b": (0, 1)}, "no space"),
    ],
)
def test_bad_arguments(function, bounds, message):
    with pytest.raises(InputError, match=message):
        function_spec(function, bounds)


def test_the_stored_spec_has_no_pickle_but_tells_functions_apart(load):
    def spec(data, bounds=NAMED):
        return function_spec(lambda a, b: -np.sum((data - a) ** 2), bounds)

    first = spec(np.arange(3.0))
    assert "pickled" not in first.model_dump_json()
    with pytest.raises(InputError, match="does not keep a Python function"):
        load(first)
    assert not first.likelihood_differences(spec(np.arange(3.0)))
    assert first.likelihood_differences(spec(np.arange(3.0) + 1e-9))
    wider = spec(np.arange(3.0), {**NAMED, "a": (0, 5)})
    assert not first.likelihood_differences(wider)
    assert first.prior_differences(wider) == ["bounds.a: [0.0, 4.0] -> [0.0, 5.0]"]


def test_a_fingerprint_is_the_same_in_every_process_and_sees_private_data(write):
    program = """
        import sys, pandas, scipy.stats
        from client_ray.hosts.fingerprint import fingerprint

        class Model:
            def __init__(self, sigma, rows):
                self._sigma, self.rows, self.me = sigma, pandas.DataFrame({"y": rows}), self
                self.noise, self.tags = scipy.stats.norm(0, 1), {"a", "b", "c"}
            def __call__(self, a):
                return self.noise.logpdf((self.rows.y - a) / self._sigma).sum()

        print(*map(fingerprint, [Model(1, [1, 2]), Model(2, [1, 2]), Model(1, [1, 3])]), sep="\\n")
        """
    command = [sys.executable, write("script.py", program)]
    first, second = (subprocess.check_output(command).splitlines() for _ in range(2))
    assert first == second and len(set(first)) == 3


def test_a_local_module_travels_with_its_present_state(write, monkeypatch, tmp_path):
    path = write("my_model_with_state.py", "SHIFT = 0\ndef model(a):\n    return a + SHIFT\n")
    monkeypatch.syspath_prepend(path.parent)
    module = importlib.import_module(path.stem)

    def function(a, b):
        return module.model(a)

    module.SHIFT = 10
    write("spec.pickle", "").write_bytes(pickle.dumps(function_spec(function, NAMED)))
    path.unlink()
    program = (
        "import pickle; spec = pickle.load(open('spec.pickle', 'rb'));"
        "from client_ray.hosts.formats import build_problem;"
        "print(build_problem(spec, '.').evaluate([1, 0]).log_likelihood)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "11.0\n"
