"""Which files go with a run. A likelihood is really loaded and called, but no Ray is started."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from client_ray.cluster.recipe import Recipe
from client_ray.cluster.submit.luggage import list_files, with_opened_files
from client_ray.cluster.submit.planning import plan_fresh
from client_ray.hosts import opened_files
from client_ray.hosts.inputs import read_input
from client_ray.settings import resolve_settings

INPUT = """
likelihood:
  survey.Survey: {python_path: ., login: login.json, noise: noise.txt}
prior:
  tilt: "lambda a: import_module('tilt').log_prior(a)"
params:
  a: {prior: {min: -5, max: 5}, ref: 0.5}
"""

SURVEY = """
import subprocess
import numpy as np
from cobaya.likelihood import Likelihood

def download():
    import passwords
    return open("key.pem").read()

class Survey(Likelihood):
    login = noise = ""
    params = {"a": None}

    def initialize(self):
        self.width = float(subprocess.check_output(["cat", self.noise]))

    def logp(self, a, **_):
        with open(CALLS, "a") as calls:
            calls.write("x")
        mean = np.loadtxt(f"bins/mean_{int(a > 3)}.txt")
        return -0.5 * ((a - mean) / self.width) ** 2
"""

FILES = {
    "input.yaml": INPUT,
    "tilt.py": "log_prior = lambda a: a * float(open('slope.txt').read())",
    "slope.txt": "0.25",
    "noise.txt": "2",
    "bins/mean_0.txt": "1",
    "bins/mean_1.txt": "4",
    "login.json": "secret-login",
    "key.pem": "secret-key",
    "passwords.py": "ARCHIVE = 'secret-word'",
}
OPENED = {"survey.py", "tilt.py", "slope.txt", "noise.txt", "bins/mean_0.txt"}
SETTINGS = resolve_settings({})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    module = SURVEY.replace("CALLS", repr(str(tmp_path / "calls")))
    for name, text in {**FILES, "survey.py": module}.items():
        (tmp_path / "work" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "work" / name).write_text(text)
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr("sys.path", [*sys.path])
    return tmp_path / "work"


def carried(spec):
    return {str(Path(name).relative_to(Path.cwd())) for name in spec.workspace.files}


def test_what_is_opened_travels_and_is_enough_on_another_node(folder, tmp_path, monkeypatch):
    given = read_input("input.yaml")
    assert {"login.json", "key.pem", "passwords.py"} < carried(given.spec)
    order = plan_fresh(folder / "bins", given, {}, force=True)
    assert carried(order.spec) == OPENED
    assert b"secret" not in order.recipe.pickled_spec
    assert set(list_files(order.spec).partition(": ")[2].split(", ")) == OPENED

    assert with_opened_files(given.spec, SETTINGS, resumed=order.spec) == order.spec
    assert (tmp_path / "calls").read_text() == "x"

    monkeypatch.chdir(tmp_path)
    shutil.rmtree(folder)
    (tmp_path / "node").mkdir()
    problem = Recipe.of(order.spec).build(tmp_path / "node")
    assert problem.evaluate(np.array([2.0])).log_likelihood == -0.125
    prior = problem.space.log_prior(np.array([[0.0], [2.0]]))
    assert prior[1] - prior[0] == pytest.approx(0.5)
    assert "same path" in problem.evaluate(np.array([4.0])).fatal


def test_without_times_of_access_no_named_file_is_dropped(folder, monkeypatch):
    monkeypatch.setattr(opened_files, "_was_read", lambda path: False)
    spec = read_input("input.yaml").spec
    assert carried(with_opened_files(spec, SETTINGS)) == carried(spec) | OPENED


def test_a_likelihood_that_cannot_be_tried_here_takes_what_it_names(folder):
    (folder / "noise.txt").unlink()
    spec = read_input("input.yaml").spec
    assert with_opened_files(spec, SETTINGS) == spec and "key.pem" in list_files(spec)


def test_a_lone_module_costs_no_call(project, monkeypatch):
    monkeypatch.chdir(project.path)
    spec = with_opened_files(read_input("input.yaml").spec, SETTINGS)
    assert carried(spec) == {"ellipse.py"} and not project.calls()


def test_check_lists_the_files(project):
    (project.path / "notes.txt").write_text("mine")
    assert "any cluster: ellipse.py\n" in project.run("check", "input.yaml")


def test_a_variable_that_is_kept_is_named(folder, monkeypatch):
    monkeypatch.setenv("SURVEY_LOGIN", "secret")
    (folder / "input.yaml").write_text(INPUT.replace("noise.txt}", "noise.txt}\n  b: !defaults b"))
    (folder / "b.yaml").write_text("login: ${SURVEY_LOGIN}\nnoise: ${NOT_SET}")
    (note,) = read_input("input.yaml").spec.notes
    assert note.endswith("value of $SURVEY_LOGIN.")
