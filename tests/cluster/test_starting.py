"""Ray's start is tried again. The scripts meet stand-ins for `ray` and Slurm."""

import os
import subprocess
from pathlib import Path

import pytest
import yaml

from client_ray.cluster.submit import job
from client_ray.errors import RunError

ROOT = Path(__file__).parents[2]

# As on a busy machine, the first of the raylet's agents is too late with its ports.
LATE_AGENT = """
import pathlib, sys, time
mark = pathlib.Path(__file__).with_name("was_late")
if any(word.endswith("dashboard/agent.py") for word in sys.orig_argv[:3]) and not mark.exists():
    mark.touch()
    time.sleep(60)
"""

# It fails at the first FAILURES starts, and then runs what follows `--`.
FLAKY_RAY = """
[ "$1" != stop ] || exit 0
echo "$@" >>~/starts
[ "$(wc -l <~/starts)" -gt "$FAILURES" ] || exit 1
while [ $# -gt 0 ] && [ "$1" != -- ]; do shift; done
"${@:2}"
"""


@pytest.mark.slow
def test_a_private_ray_whose_agent_was_late_is_started_again(project, tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(LATE_AGENT)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    process = project.start_until(2, "run", "input.yaml")
    process.terminate()
    project.finish(process, 130)
    assert (tmp_path / "site" / "was_late").exists() and len(project.stored()) >= 1
    assert not project.processes()


def test_a_ray_that_never_starts_is_a_plain_error(monkeypatch, capsys):
    def fail(*arguments, **options):
        raise Exception("The current node timed out during startup.")

    monkeypatch.setattr(job.ray, "init", fail)
    monkeypatch.setattr(job.ray, "shutdown", lambda: None)
    monkeypatch.setattr(job, "kill_descendants", lambda parent: [])
    with pytest.raises(RunError, match="did not start in 5 attempts.*timed out"):
        job.connect("local")
    assert capsys.readouterr().out.count("starting Ray again") == 4


def run_with_stand_ins(home, command, failures):
    """The exit status of `command`, and how often it started Ray."""
    programs = {
        "ray": FLAKY_RAY,
        "srun": 'while [[ $1 = --* ]]; do shift; done; SLURM_NODEID=0 "$@"',
        "scontrol": "echo localhost",
        "python": "echo token",
        "client-ray": "exit 3",
        "client-ray-env/bin/activate": "",
    }
    for name, text in programs.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(f"#!/bin/bash\n{text}\n")
        (home / name).chmod(0o755)
    (home / "checkout").symlink_to(ROOT)
    slurm = ("JOB_ID", "JOB_NODELIST", "JOB_NUM_NODES", "CPUS_ON_NODE")
    environment = {"HOME": str(home), "PATH": f"{home}:/usr/bin:/bin", "FAILURES": str(failures)}
    environment |= {f"SLURM_{name}": "1" for name in slurm}
    command = command.replace("~/client-ray/", "~/checkout/")
    status = subprocess.run(["bash", "-c", command], env=environment, cwd=home).returncode
    return status, len((home / "starts").read_text().splitlines())


@pytest.mark.parametrize("failures, expected", [(0, (0, 1)), (2, (0, 3)), (3, (1, 3))])
@pytest.mark.parametrize("node", ["head", "worker"])
@pytest.mark.parametrize("name", ["cluster.yaml", "clusters/aws.yaml"])
def test_a_cluster_file_tries_three_times(tmp_path, name, node, failures, expected):
    (command,) = yaml.safe_load((ROOT / name).read_text())[f"{node}_start_ray_commands"]
    assert run_with_stand_ins(tmp_path, command, failures) == expected


@pytest.mark.parametrize("failures, expected", [(0, (3, 1)), (2, (3, 3)), (3, (1, 3))])
def test_slurm_tries_three_times_but_never_repeats_the_run(tmp_path, failures, expected):
    command = "bash ~/client-ray/clusters/slurm.sh input.yaml run"
    assert run_with_stand_ins(tmp_path, command, failures) == expected
