"""The files that launch clusters. Nothing here contacts a machine or a cloud."""

import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from ray.autoscaler._private.command_runner import SSHCommandRunner
from ray.autoscaler._private.util import prepare_config, validate_config

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["cluster.yaml", "clusters/aws.yaml"])
def test_a_cluster_file_meets_rays_schema_and_stays_closed(name):
    config = prepare_config(yaml.safe_load((ROOT / name).read_text()))
    validate_config(config)
    assert config.get("auth_mode", "token") == "token"
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert not any(kind.get("min_workers") for kind in config["available_node_types"].values())


@pytest.mark.parametrize("script", sorted(ROOT.glob("clusters/*.sh")), ids=lambda path: path.name)
def test_a_script_is_valid_bash(script):
    assert subprocess.run(["bash", "-n", script]).returncode == 0


@pytest.mark.skipif(not shutil.which("rsync"), reason="needs rsync")
@pytest.mark.parametrize("name", ["cluster.yaml", "clusters/aws.yaml"])
def test_a_mount_keeps_the_data_and_libraries_that_git_ignores(name, tmp_path):
    kept = {".gitignore", "data/JLA/jla.dat", "camb/camblib.so", "data/runs/bbn.dat"}
    for file in kept | {".git/HEAD", ".venv/bin/python", "runs/old/space.json", ".mypy_cache/a"}:
        (tmp_path / "here" / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "here" / file).write_text("*.so\n*.dat\ndata/JLA\n")
    config = yaml.safe_load((ROOT / name).read_text())
    filters = SSHCommandRunner._create_rsync_filter_args(None, config)
    subprocess.run(["rsync", "-a", *filters, "here/", "there"], cwd=tmp_path, check=True)
    there = tmp_path / "there"
    assert {str(path.relative_to(there)) for path in there.rglob("*") if path.is_file()} == kept


@pytest.mark.parametrize("status, extras", [(0, "[class,gpu]"), (9, "[class]")])
def test_a_node_with_a_card_gets_the_gpu_extra(tmp_path, status, extras):
    programs = {
        "nvidia-smi": f"exit {status}",
        "client-ray-uv/bin/uv": 'echo "$@"',
        "client-ray-env/bin/pip": "exit 1",
        "client-ray-env/bin/python": "echo Python 3.12.4",
    }
    for name, text in programs.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"HOME": str(tmp_path), "PATH": f"{tmp_path}:/usr/bin:/bin"}
    command = ["bash", ROOT / "clusters/install-node.sh", "3.12", "boto3"]
    asked = subprocess.check_output(command, env=environment, text=True)
    assert asked.endswith(f"{extras} ray==2.61.0 boto3\n")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert "and-cuda" in project["optional-dependencies"]["gpu"][0]
