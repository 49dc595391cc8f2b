"""Grid files and lists of inputs as jobs, against the inputs that Cobaya itself writes."""

import textwrap

import numpy as np
import pytest
from cobaya import get_model
from cobaya.grid_tools.gridconfig import makeGrid

from client_ray.errors import InputError
from client_ray.hosts.formats import build_problem
from client_ray.hosts.jobs import is_grid, read_jobs

YAML = """
    defaults:
      params: {a: {prior: {min: -5, max: 5}}, b: 0.5}
      sampler: {mcmc: {covmat: auto}}
    models:
      flat: {tags: []}
      b: {params: {b: {prior: {min: -2, max: 2}}}}
    datasets:
      one: {likelihood: {one: 'lambda a, b: -(a - b)**2'}}
      two: {likelihood: {two: 'lambda a, b: -(a + b)**2'}, params: {a: {prior: {min: 0, max: 3}}}}
    groups:
      main: {models: [flat, b], datasets: [one, two], skip: {flat: [two]}}
    cov_dir: ''
"""
PYTHON = """
    import numpy as np
    from cobaya.grid_tools.batchjob import DataSet
    from cobaya.yaml import yaml_load_file

    def wide(a, b):
        return -np.hypot(a, b)

    defaults = [{"params": {"a": {"prior": {"min": -5, "max": 5}}, "b": 0.5}}]
    params = {"b": {"prior": {"min": -2, "max": 2}}}
    first, second = {"likelihood": {"wide": wide}}, yaml_load_file("second.yaml")
    groups = {
        "main": {
            "models": [[], ["b"]],
            "datasets": [("wide", first), DataSet(["wide", "second"], [first, second])],
            "importance_runs": [(["cut"], {"params": {"a": {"prior": {"min": 0, "max": 1}}}})],
        }
    }
    skip = ["base_wide_second"]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_text(textwrap.dedent(text))
        return name

    return write


def test_each_job_is_the_input_that_cobaya_writes_under_its_name(write, tmp_path):
    jobs = read_jobs([write("grid.yaml", YAML)])
    assert [path.name for path in tmp_path.iterdir()] == ["grid.yaml"]
    items = {item.name: item for item in makeGrid("theirs", "grid.yaml").items()}
    assert list(jobs) == list(items) == ["base_one", "base_b_one", "base_b_two"]
    for name, job in jobs.items():
        ours, theirs = build_problem(job.spec, tmp_path / name), get_model(items[name].yaml_file())
        point = np.array([0.7, -0.2])[: ours.space.dimension]
        assert ours.evaluate(point).log_likelihood == pytest.approx(theirs.loglike(point)[0])
        assert ours.space.log_prior(point[None])[0] == pytest.approx(theirs.logprior(point))


def test_a_python_grid_keeps_its_functions_and_finds_the_files_beside_it(write, tmp_path):
    write("paper/second.yaml", "likelihood: {second: 'lambda a: -a'}")
    jobs = read_jobs([write("paper/grid.py", PYTHON)])
    whole = ["base_wide", "base_b_wide", "base_b_wide_second"]
    assert set(jobs) == {*whole, *(f"{name}.post.cut" for name in whole)}
    problem = build_problem(jobs["base_b_wide_second.post.cut"].spec, tmp_path / "scratch")
    assert problem.space.upper.tolist() == [1, 2]
    assert problem.evaluate(np.array([0.3, 0.4])).log_likelihood == pytest.approx(-0.8)


def test_several_inputs_are_a_grid_and_equal_names_are_told_apart(write):
    one = "{likelihood: {x: 'lambda a: -a**2'}, params: {a: {prior: {min: -1, max: 1}}}}"
    sources = [write("old/in.yaml", one), write("new/in.yaml", one), "banana"]
    assert is_grid(sources) and not is_grid(sources[:1])
    assert list(read_jobs(sources)) == ["old_in", "new_in", "banana"]
    with pytest.raises(InputError, match="share the folder"):
        read_jobs(["banana", "banana"])


def test_a_job_that_cannot_be_read_leaves_the_others(write):
    jobs = read_jobs([write("grid.yaml", YAML.replace("min: 0, max: 3", "min: 3, max: 0"))])
    assert [isinstance(job, InputError) for job in jobs.values()] == [False, False, True]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("grid.yaml", YAML.replace("[one, two],", "[one, three],"), "'three' must be defined"),
        ("grid.yaml", YAML.replace("tags: []", "tags: [/../../x]"), "cannot have a folder"),
        ("grid.py", "x = 1", "defines no `groups`"),
        ("grid.py", "groups = 1 / 0", "ZeroDivisionError.*grid.py, line 1"),
    ],
    ids=["unknown data", "a path for a name", "no grid", "a mistake"],
)
def test_a_faulty_grid_is_refused_by_its_cause(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read_jobs([write(name, text)])
