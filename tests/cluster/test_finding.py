import json
import os
import shutil
import socket
import sys
from pathlib import Path

import pytest

from client_ray.cluster.submit.finding import find_cluster
from client_ray.errors import InputError

CLUSTER_FILE = "{cluster_name: ours, provider: {type: local, head_ip: localhost}}"

# It forwards to a head that has a job server, or has none, or it cannot reach the head.
SSH = """
import os, socket, sys
if os.environ["HEAD"] == "away":
    sys.exit("No route to host")
port = int(sys.argv[sys.argv.index("-L") + 1].split(":")[1])
server = socket.create_server(("127.0.0.1", port))
print(flush=True)
with server.accept()[0] as connection, open("request", "wb") as request:
    request.write(connection.recv(10_000))
    request.flush()
    if os.environ["HEAD"] == "up":
        connection.sendall(b"HTTP/1.0 401 Unauthorized\\r\\n\\r\\n")
"""


@pytest.fixture(autouse=True)
def ray_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "ray").mkdir()
    return tmp_path / "ray"


@pytest.fixture
def port():
    """Ours, and closed until `listen` is called."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        yield port


def address_of(port):
    return f"127.0.0.1:{port.getsockname()[1]}"


def note_head(ray_folder, state, tags=("ray-launch-config",)):
    head = {"state": state, "tags": dict.fromkeys(tags, "")}
    (ray_folder / "cluster-ours.state").write_text(json.dumps({"localhost": head}))


def test_clusters_are_taken_in_their_order(ray_folder, port, monkeypatch):
    assert find_cluster(None).kind == "private"
    shutil.copy(Path(__file__).parents[2] / "cluster.yaml", ".")
    assert find_cluster(None).kind == "private"
    Path("cluster.yaml").write_text(CLUSTER_FILE)
    note_head(ray_folder, "terminated")
    assert find_cluster(None).kind == "private"
    note_head(ray_folder, "running")
    (ray_folder / "ray_current_cluster").write_text(address_of(port))
    assert find_cluster(None).kind == "launched"
    port.listen()
    assert find_cluster(None).address == find_cluster("auto").address == address_of(port)
    monkeypatch.setenv("RAY_ADDRESS", f"http://{address_of(port)}")
    assert find_cluster(None).kind == "job server"
    assert find_cluster("local").kind == "private"


@pytest.mark.parametrize("note_is_begun_anew", [False, True])
def test_after_a_restart_the_head_is_asked(ray_folder, tmp_path, monkeypatch, note_is_begun_anew):
    Path("cluster.yaml").write_text(CLUSTER_FILE)
    Path("ssh").write_text(f"#!{sys.executable}\n{SSH}")
    Path("ssh").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    if note_is_begun_anew:
        note_head(ray_folder, "terminated", tags=["ray-node-type"])
    for head, kind in [("up", "launched"), ("down", "private")]:
        monkeypatch.setenv("HEAD", head)
        assert find_cluster(None).kind == kind
        assert "authorization" not in Path("request").read_text().lower()
    monkeypatch.setenv("HEAD", "away")
    with pytest.raises(InputError, match="(?s)No route to host.*--address local"):
        find_cluster(None)
    assert find_cluster("local").kind == "private"


def test_a_cloud_is_neither_taken_nor_passed_over_unasked():
    Path("cluster.yaml").write_text("{cluster_name: ours, provider: {type: aws}}")
    with pytest.raises(InputError, match="--address cluster.yaml"):
        find_cluster(None)


def test_a_named_cluster_that_is_not_there_is_an_error(port, monkeypatch):
    for address, message in [
        (address_of(port), "Cannot reach"),
        ("auto", "no Ray is running"),
        ("missing.yaml", "Cannot read the cluster file"),
        (f"ray://{address_of(port)}", "Give HOST:PORT"),
        ("nonsense", "Give HOST:PORT"),
    ]:
        monkeypatch.setenv("RAY_ADDRESS", address)
        with pytest.raises(InputError, match=message):
            find_cluster(None)


def test_ray_keeps_its_notes_where_we_look(ray_folder):
    from ray._common.utils import get_ray_address_file
    from ray.autoscaler._private.local.config import get_state_path
    from ray.autoscaler.tags import TAG_RAY_LAUNCH_CONFIG

    assert get_ray_address_file(None) == str(ray_folder / "ray_current_cluster")
    assert TAG_RAY_LAUNCH_CONFIG == "ray-launch-config"
    assert get_state_path("ours") == str(ray_folder / "cluster-ours.state")


def test_a_job_server_that_is_not_there_leaves_no_folder(project, port):
    output = project.run("run", "banana", f"--address=http://{address_of(port)}", status=2)
    assert "Cannot reach" in output and not (project.path / "runs").exists()
