"""Record the run folders that a release writes: python tests/released/record.py FOLDER

Run it with that release on the import path. `format_1` was recorded from version 0.1.0 and
`format_2` from 0.2.0. Neither is recorded again: a later format gets a folder of its own.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import tarfile
import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import client_ray

# A run folder names the folder of its input, so that is one which says nothing of the machine.
WORK = Path("/tmp/client-ray-record")
SMALL = {"evaluators": 1, "layer_size": 8, "effective_samples": 1000, "accuracy": 0.1}
COMMAND = [sys.executable, "-m", "client_ray.cli"]


def flags(**settings):
    return ["--address=local", *(f"--set={key}={value}" for key, value in settings.items())]


def finished():
    subprocess.run([*COMMAND, "run", "toy.yaml", "-o", "finished", *flags(**SMALL)], check=True)


def stopped():
    stop_early("toy.yaml", "stopped")


def outputs():
    run = [*COMMAND, "run", "spectrum.yaml", "-o", "outputs", *flags(**SMALL)]
    subprocess.run(run, check=True)
    assert read("outputs")["method"]["learns"] == "outputs"


def outputs_stopped():
    stop_early("spectrum.yaml", "outputs_stopped")
    assert read("outputs_stopped")["method"]["learns"] == "outputs"


def stop_early(source, name):
    run = subprocess.Popen([*COMMAND, "run", source, "-o", name, *flags(**SMALL, seed=1)])
    while not Path(name, "summary.json").exists() or not read(name)["iterations"]:
        assert run.poll() is None
        time.sleep(0.05)
    subprocess.run([*COMMAND, "stop", name], check=True)
    assert run.wait() == 130


def many_fast():
    chosen = flags(**SMALL, fast_evaluations=15, initial_points=16, max_iterations=2)
    subprocess.run([*COMMAND, "run", "many_fast.yaml", "-o", "many_fast", *chosen])
    assert np.load("many_fast/surrogate/network.npz")["far_power"] == 2, "not its special network"


def paper():
    from function import BOUNDS, log_likelihood

    sizes = {"layers": 2, "initial_points": 100, "candidates": 20, "epochs": 100}
    steps = {"burn_in": 50, "max_steps": 200, "steps_per_check": 100, "max_iterations": 1}
    with warnings.catch_warnings(action="ignore"):
        client_ray.run(
            log_likelihood, BOUNDS, output="paper", address="local", preset="paper",
            learning_rate=0.02, **SMALL, **sizes, **steps,
        )  # fmt: skip


def read(name):
    return json.loads(Path(name, "summary.json").read_text())


def numbers(name):
    """At points that the run evaluated, failed ones too, and at one far from them all."""
    surrogate, table = client_ray.load(name), pq.read_table(f"{name}/evaluations").to_pydict()
    points = np.array([table[parameter] for parameter in surrogate.parameters]).T
    failed = points[np.array(table["status"]) != "ok"]
    x = np.vstack([points[:: len(points) // 4][:4], failed[:2], 30 * points[-1:] + 1])
    members = ("log_likelihood", "gradient", "log_prior", "error", "learned")
    return {
        "parameters": surrogate.parameters,
        "x": x.tolist(),
        **{member: getattr(surrogate, member)(x).tolist() for member in members},
        "hessian": surrogate.hessian(x[:1]).tolist(),
        "derived": {key: values.tolist() for key, values in surrogate.derived(x).items()},
    }


def shrink(name):
    """The only edits: no report, and of an unconverged chain only the first rows."""
    Path(name, "report.html").unlink(missing_ok=True)
    chain = Path(name, "chains", "posterior.txt")
    if not read(name)["converged"] and chain.exists():
        chain.write_text("".join(chain.read_text().splitlines(keepends=True)[:501]))


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def write(path, content):
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


RUNS = {"format_1": [finished, stopped, many_fast, paper], "format_2": [outputs, outputs_stopped]}


def main(target):
    target.mkdir(exist_ok=True)
    shutil.copytree(Path(__file__).with_name("inputs"), WORK)
    sys.path.append(str(WORK))
    with contextlib.chdir(WORK):
        for make in RUNS[target.name]:
            make()
            name = make.__name__
            shrink(name)
            write(target / f"{name}.json", numbers(name))
            with tarfile.open(target / f"{name}.tar.xz", "w:xz") as archive:
                archive.add(name, filter=anonymous)
    shutil.rmtree(WORK)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
