"""What version 0.1.0 offered is still there. Additions are free."""

import inspect
import json

import click
import pyarrow.parquet as pq
import pytest
from cobaya.sampler import Sampler

import client_ray
from client_ray.cli import group
from client_ray.errors import Stopped
from client_ray.settings import resolve_settings
from tests.finished import client_ray_says, finished_run
from tests.released.folders import recorded, released_run
from tests.released.record import options

SURFACE = recorded("surface")
ARGUMENTS = {
    "run": ["in.yaml"],
    "check": ["in.yaml"],
    "profile": ["run", "a", "b"],
    "compare": ["run", "chain", "a", "b"],
    "report": ["run", "a", "b"],
}


def test_run_and_load_take_the_same_arguments():
    now = inspect.signature(client_ray.run).parameters
    assert list(now)[:2] == SURFACE["run"][:2] and now.keys() >= set(SURFACE["run"])
    assert now["settings"].kind is inspect.Parameter.VAR_KEYWORD
    inspect.signature(client_ray.run).bind("in.yaml")
    inspect.signature(client_ray.load).bind(path="run")
    assert set(client_ray.__all__) >= {"run", "load", "InputError", "RunError"}


def test_the_surrogate_has_its_members(tmp_path):
    surrogate = client_ray.load(str(released_run("finished", tmp_path)))
    for name in set(SURFACE["surrogate"]) - {"parameters"}:
        assert list(inspect.signature(getattr(surrogate, name)).parameters)[0] == "x"
    assert surrogate.log_prior([0.7, 1, 0]).shape == (1,)
    with pytest.raises(ValueError, match="h, mass, offset"):
        surrogate.log_likelihood([[0.7, 1]])


def test_the_errors_keep_their_kinds(tmp_path):
    assert issubclass(client_ray.InputError, ValueError)
    assert issubclass(client_ray.RunError, RuntimeError)
    with pytest.raises(client_ray.InputError):
        client_ray.load(tmp_path)
    with pytest.raises(client_ray.InputError):
        client_ray.run("banana", output=tmp_path / "run", acuracy=0.1)


def test_cobaya_finds_the_sampler_and_its_options():
    sampler = client_ray.get_cobaya_class()
    assert issubclass(sampler, Sampler)
    # Cobaya names the class in the .updated.yaml that it resumes from.
    assert f"{sampler.__module__}.{sampler.__name__}" == "client_ray.cobaya_sampler.ClientRay"
    assert sampler.get_annotations().keys() >= {*SURFACE["settings"], "covmat", "address"}


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_a_command_has_its_flags_and_arguments(name):
    command = group.get_command(click.Context(group), name)
    now = options(command)
    for spelling, old in SURFACE["commands"][name].items():
        assert now[spelling]["flag"] == old["flag"]
        assert set(now[spelling]["choices"]) >= set(old["choices"])
    command.make_context(name, list(ARGUMENTS.get(name, ["run"])))


def test_every_setting_takes_its_old_default_and_choices():
    for name, values in SURFACE["settings"].items():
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


def test_a_run_that_ends_at_a_limit_exits_with_3(tmp_path, monkeypatch):
    run = released_run("stopped", tmp_path)
    monkeypatch.setattr("client_ray.cluster.submit.runs.launch", lambda *_, **__: None)
    assert "Not converged" in client_ray_says("run", "--resume", "-o", run, status=3)


def test_a_new_run_has_the_documented_files_keys_and_columns(tmp_path):
    new, old = finished_run("cut", tmp_path), released_run("finished", tmp_path)
    files = {path.relative_to(old) for path in old.rglob("[a-z]*")}
    assert [file for file in files if not (new / file).exists()] == []
    summary, old_summary = (json.loads((run / "summary.json").read_text()) for run in (new, old))
    assert summary.keys() >= old_summary.keys()
    for key in ("seconds", "check"):
        assert summary[key].keys() >= old_summary[key].keys()
    for key in ("criteria", "history"):
        assert summary[key][0].keys() >= old_summary[key][0].keys()
    columns, old_columns = (pq.read_table(run / "evaluations").schema for run in (new, old))
    assert set(columns) >= set(list(old_columns)[old_columns.names.index("log_likelihood") :])
    header = (new / "chains" / "posterior.txt").read_text().partition("\n")[0].split()
    assert header[:6] == ["#", "weight", "minuslogpost", "a", "b", "c"]
    assert set(header) >= {"s", "twice", "chi2__ridge", "chi2"}
