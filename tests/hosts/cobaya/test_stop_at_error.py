"""An error ends a run exactly where it would end one of Cobaya's."""

import subprocess
import sys

import numpy as np
import pytest
import yaml
from cobaya import get_model

from client_ray.errors import InputError
from client_ray.runs.folder import RunFolder

LIKELIHOOD = """
import builtins
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError

class Fragile(Likelihood):
    params = {"x": None}
    error: str = ""

    def logp(self, x, **_):
        if x < 0.6:
            return -50 * (x - 0.5) ** 2
        if self.error == "Logged" or (self.error == "Polite" and self.stop_at_error):
            raise LoggedError(self.log, "no table there")
        raise getattr(builtins, self.error, ValueError)("no table there")
"""


def fragile(write, error, own=False, everywhere=False):
    folder = write("fragile.py", LIKELIHOOD).parent
    options = {"python_path": str(folder), "error": error, "stop_at_error": own}
    return {
        "likelihood": {"fragile.Fragile": options},
        "params": {"x": {"prior": {"min": 0, "max": 1}, "ref": 0.5, "proposal": 0.1}},
        "stop_at_error": everywhere,
    }


def cobaya_stops(info, point):
    model = get_model(info)
    try:
        return model.loglike(point, return_derived=False) != -np.inf
    except Exception:
        return True


@pytest.mark.parametrize("error", ["ValueError", "KeyError", "Logged", "Polite"])
@pytest.mark.parametrize(("own", "everywhere"), [(False, False), (True, False), (False, True)])
def test_a_likelihoods_error(write, load, error, own, everywhere):
    info = fragile(write, error, own, everywhere)
    problem = load(write("in.yaml", yaml.safe_dump(info)))
    failed = problem.evaluate(np.array([0.75]))
    assert failed.status == "error" and "no table there" in failed.reason
    assert bool(failed.fatal) == cobaya_stops(info, [0.75])
    if failed.fatal:
        with pytest.raises(InputError, match=r"no table there.* at x = 0\.75\. "):
            failed.unless_fatal()


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize(
    ("code", "name", "value", "fixed"),
    [
        ("camb", "cosmomc_theta", 0.03, {"ombh2": 0.022, "omch2": 0.12}),
        ("classy", "omega_b", 0.2, {}),
    ],
)
def test_a_point_out_of_a_codes_range(write, load, code, name, value, fixed, stop):
    pytest.importorskip(code)
    term = {"external": "lambda _self: 0", "requires": {"Hubble": {"z": [0]}}}
    info = {
        "theory": {code: {"stop_at_error": stop}},
        "likelihood": {"term": term},
        "params": {name: {"prior": {"min": 0, "max": 1}}, **fixed},
    }
    failed = load(write("in.yaml", yaml.safe_dump(info))).evaluate(np.array([value]))
    assert failed.status == "error"
    assert bool(failed.fatal) == cobaya_stops(info, [value]) == stop


@pytest.mark.slow
def test_a_run_ends_with_a_message_and_keeps_its_calls(write):
    path = write("in.yaml", yaml.safe_dump(fragile(write, "ValueError", own=True)))
    flags = ["-o", "run", "--address", "local", "--evaluators", "1"]
    command = [sys.executable, "-m", "client_ray.cli", "run", path, *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    said = " ".join((done.stdout + done.stderr).split())
    assert done.returncode == 2 and "Traceback" not in said
    assert "no table there" in said and "`stop_at_error` is set" in said
    kept = RunFolder(path.with_name("run")).evaluations.table()
    assert len(kept) and kept.ok.all()
