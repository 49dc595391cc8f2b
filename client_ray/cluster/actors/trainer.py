"""The Trainer actor, and the stand-in through which the loop calls it."""

import os
import pickle
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from client_ray.cluster.actors.halt import Halt
from client_ray.cluster.private import restore_home
from client_ray.cluster.processes import allowed_cpus
from client_ray.errors import InputError, RunError

_ATTEMPTS = 3
_GPU_PATIENCE = 5.0
"""Seconds to wait for a busy GPU: a Trainer that has just died gives its own back."""
_MOST_THREADS = 8


class TrainerHost:
    """Builds a trainer and passes calls on to it."""

    def __init__(self, build: Callable[[], Any], has_gpu: bool) -> None:
        restore_home()
        os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
        if not has_gpu:
            os.environ["CUDA_VISIBLE_DEVICES"] = ""
        self._build = build
        self._trainer = None

    def prepare(self) -> None:
        if self._trainer is None:
            self._trainer = self._build()

    def call(self, method: str, arguments: bytes) -> bytes:
        # Pickled by hand, because arrays that Ray itself carries arrive read-only.
        self.prepare()
        positional, named = pickle.loads(arguments)
        return pickle.dumps(getattr(self._trainer, method)(*positional, **named))


_TrainerActor: Any = ray.remote(num_cpus=0, max_restarts=0, max_task_retries=0)(TrainerHost)


class RemoteTrainer:
    """Has the methods of what `build` returns. A Trainer that dies is replaced, and asked again."""

    def __init__(self, build: Callable[[], Any], halt: Halt) -> None:
        self.doing: str | None = None
        """The method that is running."""
        self._build = build
        self._halt = halt
        self._start()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method.startswith("_"):
            raise AttributeError(method)
        return partial(self._call, method)

    def close(self) -> None:
        ray.kill(self._actor)

    def _start(self) -> None:
        self.has_gpu = _gpu_is_free()
        options: dict[str, Any] = {"num_gpus": 1}
        if not self.has_gpu:
            here = ray.get_runtime_context().get_node_id()
            options = {"scheduling_strategy": NodeAffinitySchedulingStrategy(here, soft=False)}
        # It reserves no CPU, so it keeps to a small share of them. A small pool waits for it.
        cpus = allowed_cpus()
        if (threads := min(max(cpus // 4, 2), cpus, _MOST_THREADS)) > 1:
            options["runtime_env"] = {"env_vars": {"OMP_NUM_THREADS": str(threads)}}
        self._actor = _TrainerActor.options(**options).remote(self._build, self.has_gpu)
        self._actor.prepare.remote()

    def _call(self, method: str, *positional: Any, **named: Any) -> Any:
        arguments = pickle.dumps((positional, named))
        self.doing = method
        try:
            for _ in range(_ATTEMPTS):
                try:
                    return pickle.loads(self._wait(self._actor.call.remote(method, arguments)))
                except RayTaskError as error:
                    if isinstance(error.cause, InputError | RunError):
                        raise error.cause from None
                    raise
                except RayError as error:
                    last_word = str(error)
                    self.close()
                    self._start()
        finally:
            self.doing = None
        raise RunError(f"The Trainer died {_ATTEMPTS} times in a row. Ray's last word: {last_word}")

    def _wait(self, reference: Any) -> bytes:
        self._halt.check()
        while not ray.wait([reference], timeout=0.2)[0]:
            self._halt.check()
        return ray.get(reference)


def _gpu_is_free() -> bool:
    if ray.cluster_resources().get("GPU", 0) < 1:
        return False
    deadline = time.monotonic() + _GPU_PATIENCE
    while ray.available_resources().get("GPU", 0) < 1:
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True
