"""The files that name the cause when a stored call comes back otherwise."""

from contextlib import closing

import pytest

from client_ray.cluster.actors.likelihood_process import LikelihoodProcess
from client_ray.cluster.recipe import Recipe
from client_ray.hosts.inputs import read_input

INPUT = """
likelihood:
  flux: {external: "import_module('flux').log_likelihood"}
params:
  a: {prior: {min: 0, max: 1}}
"""
MODULE = """
import os, sys
sys.path.append(os.environ["ELSEWHERE"])
from zero_point import ZERO
DATA = float(open(os.environ["ELSEWHERE"] + "/flux" + ".dat").read())

def log_likelihood(a):
    return -((a + ZERO - DATA) ** 2)
"""


def test_a_helper_or_a_table_that_no_text_names_is_known_by_its_path(write, tmp_path, monkeypatch):
    path, _ = write("in.yaml", INPUT), write("flux.py", MODULE)
    helper, table = write("far/zero_point.py", "ZERO = 0"), write("far/flux.dat", "1")
    monkeypatch.setenv("ELSEWHERE", str(helper.parent))

    def loaded():
        spec = read_input(path).spec
        with closing(LikelihoodProcess(Recipe.of(spec), tmp_path, {}, 1e12)) as process:
            return spec.model_copy(update={"loaded_files": process.start()[2]})

    before = loaded()
    assert not [name for name in before.loaded_files if not name.startswith(str(tmp_path))]
    helper.write_text("ZERO = 0.5")
    table.write_text("2")
    after = loaded()
    assert before.likelihood_differences(after) == before.changed_files(before) == []
    assert before.changed_files(after) == ["far/flux.dat", "far/zero_point.py"]


@pytest.mark.parametrize("command", ["python3 'my power.py' 3", "cat ./my\\ power.py"])
def test_the_script_in_a_command_travels_and_is_found_beside_the_input(write, command):
    theory = f"theory:\n  classy:\n    extra_args:\n      command: {command}\n"
    path = write("model/in.yaml", theory + "likelihood: {one: }\nparams: {h: [0.6, 0.8]}")
    script = write("model/my power.py", "print(1)")
    before = read_input(path).spec
    assert list(before.workspace.files) == [str(script)]
    assert before.workspace.folder == str(script.parent)
    script.write_text("print(2)")
    (difference,) = before.likelihood_differences(read_input(path).spec)
    assert difference.endswith("my power.py")
