"""What the user docs of a release showed is still there. Additions are free."""

import inspect
import json
import shlex

import click
import pyarrow.parquet as pq
import pytest
from cobaya.sampler import Sampler

import client_ray
from client_ray.cli import group
from client_ray.errors import Stopped
from client_ray.settings import resolve_settings
from tests.finished import client_ray_says, finished_run
from tests.released.folders import HERE, released_run

SETTINGS = json.loads((HERE / "settings.json").read_text())
"""The choices of each setting in docs/settings.md, or else its default."""
WHERE = "--packages-path p --montepython m"
INPUT = f"in.yaml {WHERE} --conf c --covmat c --bestfit b"
LIMITS = "--set seed=1 --set scouts=none --max-evaluations 9 --evaluators 2 --timeout 5"
COMMANDS = [
    "run",
    f"run {INPUT} {LIMITS} -o run -r --seed 1 --preset paper --address auto",
    "run --resume -o run",
    "run in.yaml -f",
    "run in.yaml --force",
    f"check {INPUT}",
    "status run",
    "stop run",
    f"refine run --accuracy 0.02 --tails 5 {LIMITS} {WHERE} --address auto",
    "sample run -n 200 --sampler hmc --temperature 2 --prior a=[0,1] --prior b=[0,1] -o new",
    "sample run --sampler emcee --seed 1",
    f"profile run a b --no-priors --verify {WHERE} --address auto --seed 1",
    "evidence run --prior a=[0,1]",
    "compare run chain a b --burn-in 0.5 --rename theirs=ours",
    "report run a b",
    "export run -o folder",
    "tune sweep.yaml -o run --resume",
]
FILES = """summary.json evaluations chains/posterior.txt chains/posterior.paramnames
    chains/posterior.ranges surrogate/network.npz space.json settings.json input.json"""
SUMMARY = """format_version converged limit error error_parts unlearned cut mode_search method
    iterations evaluations theory_calls failures reused seconds check criteria warnings"""
COLUMNS = "log_likelihood status reason call row purpose iteration ran_theory seconds"


def test_run_and_load_take_their_arguments():
    keywords = "output resume force address packages_path montepython conf covmat bestfit"
    signature = inspect.signature(client_ray.run)
    assert signature.parameters.keys() >= set(keywords.split())
    signature.bind("in.yaml", seed=1)
    signature.bind(print, {"x": (0, 1)})
    inspect.signature(client_ray.load).bind("run")


def test_a_result_has_its_members(tmp_path):
    run = released_run("outputs", tmp_path)
    result = client_ray.load(str(run))
    assert result.converged and result.path == run
    assert [key for key in SUMMARY.split() if not hasattr(result.summary, key)] == []
    inspect.signature(result.samples).bind(200, prior={}, temperature=2, sampler="hmc", seed=1)
    inspect.signature(result.best_fit).bind()
    inspect.signature(result.profile).bind("a", second="b", priors=False, seed=1)
    inspect.signature(result.evidence).bind(prior={}, seed=1)


def test_cobaya_finds_the_sampler_and_its_options():
    sampler = client_ray.get_cobaya_class()
    assert issubclass(sampler, Sampler)
    # Cobaya names the class in the .updated.yaml that it resumes from.
    assert f"{sampler.__module__}.{sampler.__name__}" == "client_ray.cobaya_sampler.ClientRay"
    assert sampler.get_annotations().keys() >= {*SETTINGS, "covmat", "address"}


@pytest.mark.parametrize("line", COMMANDS, ids=lambda line: line.split()[0])
def test_a_command_takes_its_flags_and_arguments(line):
    name, *arguments = shlex.split(line)
    command = group.get_command(click.Context(group), name)
    assert command.make_context(name, arguments).args == []


def test_every_setting_takes_its_old_default_and_choices():
    for name, values in SETTINGS.items():
        for value in values:
            assert getattr(resolve_settings({name: value}), name) == value


@pytest.mark.parametrize(
    "error, status",
    [
        (client_ray.RunError, 1),
        (client_ray.InputError, 2),
        (Stopped, 130),
        (KeyboardInterrupt, 130),
    ],
)
def test_an_error_has_its_exit_status(error, status, monkeypatch):
    def fail(**arguments):
        raise error()

    monkeypatch.setattr(group.get_command(click.Context(group), "run"), "callback", fail)
    client_ray_says("run", status=status)


def test_python_raises_where_the_command_exits_with_2(tmp_path):
    with pytest.raises(client_ray.InputError):
        client_ray.load(tmp_path)
    with pytest.raises(client_ray.InputError):
        client_ray.run("banana", output=tmp_path / "run", acuracy=0.1)


def test_a_run_that_ends_at_a_limit_exits_with_3(tmp_path, monkeypatch):
    run = released_run("stopped", tmp_path)
    monkeypatch.setattr("client_ray.cluster.submit.runs.launch", lambda *_, **__: None)
    assert "Not converged" in client_ray_says("run", "--resume", "-o", run, status=3)


def test_a_new_run_has_the_documented_files_keys_and_columns(tmp_path):
    run = finished_run("cut", tmp_path)
    assert [file for file in FILES.split() if not (run / file).exists()] == []
    summary = json.loads((run / "summary.json").read_text())
    assert summary.keys() >= set(SUMMARY.split())
    assert summary["method"].keys() >= {"learns", "reason"}
    assert summary["seconds"].keys() >= {"total", "evaluate", "train", "sample"}
    assert all("id" in criterion for criterion in summary["criteria"])
    assert set(pq.read_table(run / "evaluations").column_names) >= {*"abc", *COLUMNS.split()}
    header = (run / "chains" / "posterior.txt").read_text().partition("\n")[0].split()
    assert header[:6] == ["#", "weight", "minuslogpost", "a", "b", "c"]
    assert set(header) >= {"s", "twice", "chi2__ridge", "chi2"}
