"""The Trainer actor: its replacement when it dies, and its place on a GPU."""

import os
import shutil
import signal

import numpy as np
import psutil
import pytest
import ray

from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.actors.trainer import RemoteTrainer
from client_ray.errors import InputError, RunError
from tests.cluster.support import (
    WAITS,
    WORKS,
    finish,
    open_pool,
    request,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("cluster")


def make_trainer(folder):
    class Trainer:
        def where(self):
            return ray.get_runtime_context().get_node_id(), os.environ["CUDA_VISIBLE_DEVICES"]

        def double(self, values, deaths):
            with (folder / "trained").open("a") as log:
                log.write("x")
            if (folder / "trained").stat().st_size <= deaths:
                os.kill(os.getpid(), signal.SIGKILL)
            values *= 2
            return values

        def refuse(self):
            raise InputError("too few points")

    return Trainer


def test_a_dead_trainer_is_replaced_and_asked_again(tmp_path):
    trainer = RemoteTrainer(make_trainer(tmp_path), Halt())
    assert trainer.double(np.arange(3.0), deaths=1).tolist() == [0, 2, 4]
    assert (tmp_path / "trained").read_text() == "xx"
    with pytest.raises(InputError, match="^too few points$"):
        trainer.refuse()
    trainer.close()


@pytest.mark.slow
def test_a_trainer_that_always_dies_ends_the_run(tmp_path):
    trainer = RemoteTrainer(make_trainer(tmp_path), Halt())
    with pytest.raises(RunError, match="died 3 times"):
        trainer.double(np.ones(1), deaths=99)
    trainer.close()


@pytest.mark.slow
def test_the_trainer_moves_to_a_gpu_that_joins_and_says_what_it_uses(tmp_path, cluster, add_node):
    trainer = RemoteTrainer(make_trainer(tmp_path), Halt())
    on_head = trainer.where()
    assert trainer.notes == ("The Trainer runs on the CPU.",)
    node = add_node(num_cpus=0, num_gpus=1)
    wait_until(lambda: trainer.where() == (node.node_id, "0"))
    if not shutil.which("nvidia-smi"):
        assert "that TensorFlow cannot use" in trainer.notes[0]
    cluster.remove_node(node, allow_graceful=False)
    wait_until(lambda: trainer.where() == on_head)
    trainer.close()


@pytest.mark.slow
def test_the_trainer_takes_the_gpu_and_evaluators_never_do(likelihood, add_node):
    node = add_node(num_cpus=1, num_gpus=1)
    with open_pool(likelihood, "manual") as (pool, _):
        finish(pool.submit([request(9, WORKS)]))
        pool.submit([request(call, WAITS) for call in range(3)])
        wait_until(lambda: len(likelihood.calls()) == 2 + 3)
        for _, process, _ in likelihood.calls():
            assert psutil.Process(process).environ()["CUDA_VISIBLE_DEVICES"] == ""
            assert psutil.Process(process).environ()["OMP_NUM_THREADS"] == "1"
        assert ray.available_resources()["GPU"] == 1
        trainer = RemoteTrainer(make_trainer(likelihood.folder), Halt())
        wait_until(lambda: trainer.where() == (node.node_id, "0"))
        trainer.close()
        likelihood.go()
