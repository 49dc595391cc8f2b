import json
import socket

import pytest

from client_ray.cluster.submit.finding import find_cluster
from client_ray.errors import InputError


@pytest.fixture(autouse=True)
def ray_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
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


def test_clusters_are_taken_in_their_order(ray_folder, port, monkeypatch):
    def note_head(state):
        (ray_folder / "cluster-ours.state").write_text(json.dumps({"localhost": {"state": state}}))

    cluster_file = "{cluster_name: ours, provider: {type: local, head_ip: localhost}}"
    (ray_folder.parent / "cluster.yaml").write_text(cluster_file)
    assert find_cluster(None).kind == "private"
    note_head("terminated")
    assert find_cluster(None).kind == "private"
    note_head("running")
    (ray_folder / "ray_current_cluster").write_text(address_of(port))
    assert find_cluster(None).kind == "launched"
    port.listen()
    assert find_cluster(None).address == find_cluster("auto").address == address_of(port)
    monkeypatch.setenv("RAY_ADDRESS", f"http://{address_of(port)}")
    assert find_cluster(None).kind == "job server"
    assert find_cluster("local").kind == "private"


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

    assert get_ray_address_file(None) == str(ray_folder / "ray_current_cluster")
    assert get_state_path("ours") == str(ray_folder / "cluster-ours.state")


def test_a_job_server_that_is_not_there_leaves_no_folder(project, port):
    output = project.run("run", "banana", f"--address=http://{address_of(port)}", status=2)
    assert "Cannot reach" in output and not (project.path / "runs").exists()
