import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from getdist import loadMCSamples

from client_ray.errors import InputError
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.lock import hold_lock, is_locked
from client_ray.runs.records import Summary
from client_ray.settings import resolve_settings
from client_ray.space.parameters import Derived, Parameter, Space

SPACE = Space(
    parameters=[
        Parameter(name="t_0", label="t_0", centre=2459000.0, width=1e-4, lower=0),
        Parameter(name="phi", centre=1, width=1, lower=0, upper=6.25, periodic=True),
    ],
    derived=[Derived(name="H0", label="H_0")],
)


@pytest.fixture
def folder(tmp_path):
    return RunFolder.create(tmp_path / "run", SPACE, resolve_settings({"preset": "paper"}))


def test_a_folder_gives_back_what_was_written(folder):
    assert folder.read_summary() == Summary() and folder.read_surrogate() is None
    folder.write_summary(Summary(iterations=3))
    folder.write_surrogate({"weights": np.eye(2), "file": np.array("squares")})
    again = RunFolder(folder.path)
    assert (again.space.names, again.settings, again.spec) == (SPACE.names, folder.settings, None)
    assert again.read_summary().iterations == 3
    assert again.read_summary().versions["numpy"] == np.__version__
    assert again.read_surrogate()["file"] == "squares"
    assert np.array_equal(again.read_surrogate()["weights"], np.eye(2))


def test_a_failed_write_leaves_the_old_file(folder):
    folder.write_surrogate({"weights": np.ones(2)})
    with pytest.raises(ValueError, match="pickle"):
        folder.write_surrogate({"weights": np.array([object()])})
    assert folder.read_surrogate()["weights"].tolist() == [1, 1]
    assert [path.name for path in (folder.path / "surrogate").iterdir()] == ["network.npz"]


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("summary.json", json.dumps({"format_version": 99}), "newer client-ray"),
        ("summary.json", "{", "summary.json is damaged"),
        ("space.json", "[]", "space.json is damaged"),
        ("settings.json", "3", "settings.json is damaged"),
    ],
)
def test_an_unreadable_folder_is_bad_input(folder, name, text, message):
    (folder.path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        RunFolder(folder.path)


def test_getdist_reads_the_chain(folder):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.normal(2459000, 1e-4, 500), rng.uniform(0, 6.25, 500)])
    log_likelihood = rng.normal(size=500)
    derived = {"H0": points[:, 1] + 70}
    write_chain(folder.chain_root, SPACE, points, log_likelihood - 1, log_likelihood, derived)
    samples = loadMCSamples(str(folder.chain_root), no_cache=True)
    assert samples.getParamNames().list() == ["t_0", "phi", "H0", "chi2"]
    assert samples.getParamNames().parWithName("H0").isDerived
    assert samples.getParamNames().parWithName("H0").label == "H_0"
    assert (samples.ranges.getLower("t_0"), samples.ranges.getUpper("t_0")) == (0, None)
    assert samples.ranges.periodic == {"phi"}
    assert (samples.ranges.getLower("phi"), samples.ranges.getUpper("phi")) == (0, 6.25)
    np.testing.assert_allclose(samples["t_0"], points[:, 0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(samples["chi2"], -2 * log_likelihood, atol=1e-6)
    np.testing.assert_allclose(samples.loglikes, 1 - log_likelihood)


# As on Lustre mounted with `noflock`.
NO_FLOCK = """
def no_flock(*arguments):
    raise OSError(__import__("errno").ENOSYS, "Function not implemented")
"""
HOLDER = f"""
import fcntl, pathlib, sys
{NO_FLOCK}
if sys.argv[2] == "False":
    fcntl.flock = no_flock
from client_ray.runs.lock import hold_lock
with hold_lock(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize("flock", [True, False])
def test_a_live_writer_keeps_others_out_and_a_dead_one_does_not(tmp_path, monkeypatch, flock):
    if not flock:
        exec(NO_FLOCK, names := {})
        monkeypatch.setattr("fcntl.flock", names["no_flock"])
    command = [sys.executable, "-c", HOLDER, str(tmp_path), str(flock)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert is_locked(tmp_path)
        with pytest.raises(InputError, match="Another run"), hold_lock(tmp_path):
            pass
        holder.kill()
    assert not is_locked(tmp_path)
    with hold_lock(tmp_path):
        assert is_locked(tmp_path)
    assert not list(tmp_path.iterdir())


def test_writers_that_come_and_go_never_overlap(tmp_path):
    def count(_):
        with hold_lock(tmp_path / "run", patience=60):
            before = counter.read_text()
            time.sleep(0.002)
            counter.write_text(before + "x")

    (counter := tmp_path / "counter").touch()
    with ThreadPoolExecutor(8) as writers:
        list(writers.map(count, range(80)))
    assert len(counter.read_text()) == 80
