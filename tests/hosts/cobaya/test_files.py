"""Where relative paths lead, what travels with a spec, and what counts as a change."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from client_ray.hosts.inputs import read_input

INPUT = """
likelihood:
  travelling.Like: {python_path: lib, table: data/table.txt, calls_file: calls.txt}
params:
  x: {prior: [0, 9], ref: 1}
prior:
  own: import_module('travelling_prior').prior
"""


@pytest.fixture
def project(write):
    write("project/lib/travelling_helper/__init__.py", "from .inner import FACTOR")
    write("project/lib/travelling_helper/inner.py", "FACTOR = 2")
    write(
        "project/lib/travelling.py",
        """
        import numpy as np
        from cobaya.likelihood import Likelihood
        from travelling_helper import FACTOR

        class Like(Likelihood):
            table: str
            calls_file: str
            params = {"x": None}

            def logp(self, x, _derived):
                with open(self.calls_file, "a") as file:
                    file.write("call")
                return -FACTOR * x * float(np.loadtxt(self.table))
        """,
    )
    write(
        "project/travelling_prior.py",
        """
        import numpy as np
        SLOPE = float(np.loadtxt("slope.txt"))
        def prior(x):
            return -SLOPE * x
        """,
    )
    write("project/slope.txt", "5")
    write("project/data/table.txt", "3")
    return write("project/in.yaml", INPUT)


def value(problem):
    return problem.evaluate(np.array([1.0])).log_likelihood


def test_paths_are_found_beside_the_input(project, load):
    assert value(load(project)) == -6


def test_the_working_folder_comes_first(project, write, load):
    write("data/table.txt", "4")
    write("slope.txt", "5")
    assert value(load(project)) == -8


def test_spec_and_space_work_where_the_files_are_not(project, load, write):
    spec = read_input(project).spec
    shutil.rmtree(project.parent)
    problem = load(spec)
    assert value(problem) == -6
    write("space.json", problem.space.model_dump_json())
    program = (
        "import sys; from client_ray.space.parameters import Space;"
        "space = Space.model_validate_json(open('space.json').read());"
        "print(space.prior_terms([[2.0]])[0], 'cobaya' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "-10.0 False\n"


def test_a_stored_spec_keeps_its_likelihood_when_a_file_is_edited(project, write, load):
    spec = read_input(project).spec
    write("project/data/table.txt", "30")
    assert value(load(spec)) == -6
    assert (project.parent / "data/table.txt").read_text() == "30"


def test_a_python_name_tag(write, load):
    write("tagged_module.py", "def like(x): return -7 * x")
    text = "likelihood: {l: {external: !!python/name:tagged_module.like }}\nparams: {x: [0, 2]}"
    assert value(load(write("in.yaml", text))) == -7


@pytest.mark.parametrize(
    ("file", "text", "likelihood", "prior"),
    [
        ("in.yaml", INPUT.replace("ref: 1", "ref: 2, latex: y") + "sampler: {mcmc: }", [], []),
        ("in.yaml", INPUT.replace("[0, 9]", "[0.0, 9.0]"), [], []),
        ("calls.txt", "more calls", [], []),
        ("in.yaml", INPUT.replace("[0, 9]", "[0, 8]"), [], ["params.x.prior: [0, 9] -> [0, 8]"]),
        ("in.yaml", INPUT.replace("params:", "params:\n  y: 2"), ["params.y: not given -> 2"], []),
        ("data/table.txt", "4", ["the content of data/table.txt"], []),
        ("slope.txt", "4", [], ["the content of slope.txt"]),
        (
            "lib/travelling_helper/inner.py",
            "FACTOR = 3",
            ["the content of travelling_helper/inner.py"],
            [],
        ),
    ],
)
def test_differences(project, write, file, text, likelihood, prior):
    write("project/calls.txt", "call")
    before = read_input(project).spec
    write(f"project/{file}", text)
    after = read_input(project.parent.rename(project.parent.with_name("moved")) / "in.yaml").spec
    assert before.likelihood_differences(after) == likelihood
    found = before.prior_differences(after)
    assert len(found) == len(prior) and all(map(str.startswith, found, prior))
