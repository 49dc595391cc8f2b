"""Where the token goes for a folder with a `remote.json`. The job servers are stand-ins."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from client_ray.cluster.submit.finding import find_cluster
from client_ray.cluster.submit.launch import Watcher, launch
from client_ray.cluster.submit.runs import inspect_run, stop_run
from client_ray.cluster.submit.ticket import TICKET, Ticket
from client_ray.errors import InputError

NAME = "client-ray-20250101-120000-0123abcd"


class KnowsNoJob(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(200 if self.path == "/api/version" else 404)
        self.end_headers()
        self.wfile.write(b'{"ray_version": "2.61.0"}')


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("RAY_AUTH_TOKEN", "0" * 64)
    with HTTPServer(("127.0.0.1", 0), KnowsNoJob) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def ticket_for(address):
    return Ticket(cluster=find_cluster(address), name=NAME, replaces=False)


def resume(folder):
    launch(folder, lambda: None, "local", Watcher(), rejoin=True)


@pytest.mark.parametrize("command", [inspect_run, stop_run, resume])
def test_the_address_in_a_received_folder_is_not_contacted(tmp_path, server, command):
    (tmp_path / TICKET).write_text(ticket_for(server.url).model_dump_json())
    with pytest.raises(InputError, match="token is not sent"):
        command(tmp_path)
    assert not server.requests and (tmp_path / TICKET).exists()


def test_the_users_own_record_wins_over_an_edited_ticket(tmp_path, server):
    ticket_for(f"{server.url}/ours").write(tmp_path)
    edited = ticket_for(f"{server.url}/other")
    assert edited.trusted_cluster(tmp_path, None).address.endswith("/ours")
    edited.remove(tmp_path)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_naming_the_wrong_cluster_loses_nothing(tmp_path, server):
    (tmp_path / TICKET).write_text(ticket_for(f"{server.url}/other").model_dump_json())
    with pytest.raises(InputError, match="is not on"):
        inspect_run(tmp_path, server.url)
    assert (tmp_path / TICKET).exists()
    assert server.requests and not any(path.startswith("/other") for path in server.requests)


def test_a_name_that_no_job_has_is_refused(tmp_path, server):
    ticket = ticket_for(server.url).model_dump() | {"name": "../my runs"}
    (tmp_path / TICKET).write_text(json.dumps(ticket))
    with pytest.raises(InputError, match="damaged"):
        inspect_run(tmp_path, server.url)
    assert not server.requests
