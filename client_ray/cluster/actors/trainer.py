"""The Trainer actor, and the stand-in through which the loop calls it."""

import math
import os
import pickle
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.actors.last_word import last_word
from client_ray.cluster.machines import Growth, RollCall, has_node_with
from client_ray.cluster.private import restore_home
from client_ray.cluster.processes import allowed_cpus
from client_ray.errors import InputError, RunError

_ATTEMPTS = 3
_GPU_PATIENCE = 15.0
"""Seconds to wait for a GPU that the cluster has, before training starts on the CPU."""
_MOST_THREADS = 8


class TrainerHost:
    """Builds a trainer and passes calls on to it."""

    def __init__(self, build: Callable[[], Any], has_gpu: bool) -> None:
        restore_home()
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
        if not has_gpu:
            os.environ["CUDA_VISIBLE_DEVICES"] = ""
        self._build, self._has_gpu = build, has_gpu
        self._trainer = None

    def place(self) -> None:
        """Returns as soon as the actor has its resources."""

    def prepare(self) -> None:
        if self._trainer is None:
            self._trainer = self._build()

    def describe_device(self) -> str:
        """What TensorFlow uses, which need not be what Ray has given."""
        if not self._has_gpu:
            return "The Trainer runs on the CPU."
        from client_ray.network.operations import gpu_name

        if name := gpu_name():
            return f"The Trainer runs on the GPU of {socket.gethostname()} ({name})."
        return (
            f"Warning: the Trainer holds a GPU of {socket.gethostname()} that TensorFlow cannot "
            "use, and runs on the CPU. Install the `gpu` extra there, or set trainer_gpu=false."
        )

    def call(self, method: str, arguments: bytes) -> bytes:
        # Pickled by hand, because arrays that Ray itself carries arrive read-only.
        self.prepare()
        positional, named = pickle.loads(arguments)
        return pickle.dumps(getattr(self._trainer, method)(*positional, **named))


_TrainerActor: Any = ray.remote(num_cpus=0, max_restarts=0, max_task_retries=0)(TrainerHost)


class RemoteTrainer:
    """Has the methods of what `build` returns. A Trainer that dies is replaced, and asked again.

    No call waits for a GPU. An actor that asks for one stays pending, which makes an autoscaler
    add the node, and takes over between two calls.
    """

    def __init__(
        self, build: Callable[[], Any], halt: Halt, gpus: float = 1, growth: Growth = "fixed"
    ) -> None:
        self.doing: str | None = None
        """The method that is running."""
        self.notes: tuple[str, ...] = ()
        """The device in use, once a call has been made."""
        self._build, self.halt = build, halt
        self.gpus, self._is_autoscaled = gpus, growth == "autoscaled"
        if gpus and self._is_autoscaled:
            RollCall(gpus=1)
        self._start()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method.startswith("_"):
            raise AttributeError(method)
        return partial(self._call, method)

    def close(self) -> None:
        for actor in (self._actor, self._on_gpu):
            if actor is not None:
                ray.kill(actor)

    def _start(self) -> None:
        self._actor: Any = None
        self._on_gpu: Any = None
        self._seeks_gpu = self.gpus > 0
        self._move_to_gpu(_GPU_PATIENCE if has_node_with(gpus=1) else 0)
        if self._actor is None:
            here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), False)
            self._employ(self._new_actor(scheduling_strategy=here))

    def _new_actor(self, **options: Any) -> Any:
        # It reserves no CPU, so it keeps to a small share of them. A small pool waits for it.
        cpus = allowed_cpus()
        if (threads := min(max(cpus // 4, 2), cpus, _MOST_THREADS)) > 1:
            options["runtime_env"] = {"env_vars": {"OMP_NUM_THREADS": str(threads)}}
        return _TrainerActor.options(**options).remote(self._build, "num_gpus" in options)

    def _employ(self, actor: Any) -> None:
        if self._actor is not None:
            ray.kill(self._actor)
        self._actor, self._device = actor, actor.describe_device.remote()
        actor.prepare.remote()

    def _move_to_gpu(self, patience: float) -> None:
        # Ray fills the logs with errors about a request that no autoscaler can meet.
        if self._seeks_gpu and (self._is_autoscaled or has_node_with(gpus=1)):
            share = math.floor(1e4 * self.gpus) / 1e4
            self._on_gpu, self._seeks_gpu = self._new_actor(num_gpus=share), False
            self._gpu_placed = self._on_gpu.place.remote()
        if self._on_gpu is None or not self._has_come(self._gpu_placed, patience):
            return
        actor, self._on_gpu = self._on_gpu, None
        with suppress(RayError):  # Some autoscalers turn down what they cannot provide.
            ray.get(self._gpu_placed)
            self._employ(actor)

    def _call(self, method: str, *positional: Any, **named: Any) -> Any:
        arguments = pickle.dumps((positional, named))
        self.doing = method
        try:
            for _ in range(_ATTEMPTS):
                try:
                    self._move_to_gpu(patience=0)
                    self.notes = (self._get(self._device),)
                    return pickle.loads(self._get(self._actor.call.remote(method, arguments)))
                except RayTaskError as error:
                    if isinstance(error.cause, InputError | RunError):
                        raise error.cause from None
                    raise
                except RayError as error:
                    cause = last_word(error)
                    self.close()
                    self._start()
        finally:
            self.doing = None
        raise RunError(f"The Trainer died {_ATTEMPTS} times in a row. Ray's last word: {cause}")

    def _get(self, reference: Any) -> Any:
        self.halt.check()
        self._has_come(reference, math.inf)
        return ray.get(reference)

    def _has_come(self, reference: Any, patience: float) -> bool:
        deadline = time.monotonic() + patience
        while not ray.wait([reference], timeout=min(patience, 0.2))[0]:
            if time.monotonic() >= deadline:
                return False
            self.halt.check()
        return True
