from contextlib import closing

import pytest
import ray

from tests.cluster.command import Project
from tests.cluster.support import Faulty, ray_cluster, wait_until


@pytest.fixture
def project(tmp_path):
    with closing(Project(tmp_path)) as project:
        yield project


@pytest.fixture(scope="module")
def cluster():
    with ray_cluster(num_cpus=2) as cluster:
        yield cluster


@pytest.fixture
def likelihood(tmp_path):
    return Faulty(tmp_path)


@pytest.fixture
def add_node(cluster):
    def add(name="worker", **resources):
        nodes.append(cluster.add_node(env_vars={"NODE_NAME": name}, **resources))
        return nodes[-1]

    nodes = []
    yield add
    for node in set(nodes) & cluster.worker_nodes:
        cluster.remove_node(node)
    wait_until(lambda: sum(node["Alive"] for node in ray.nodes()) == 1)
