"""The Evaluators of a pool: starting them, knowing which are free, and letting them go."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError

from client_ray.cluster.actors.evaluator import Evaluator
from client_ray.cluster.recipe import Recipe
from client_ray.settings import Settings

_EvaluatorActor: Any = ray.remote(max_restarts=0, max_task_retries=0)(Evaluator)
_CLOSING_SECONDS = 1.0


@dataclass(eq=False)
class Member:
    actor: Any
    node_id: str | None = None
    """None while it waits for free CPUs."""
    is_loaded: bool = False


class Members:
    """Used from the pool's thread alone. `watch` is told of each call that starts one."""

    def __init__(
        self, recipe: Recipe, settings: Settings, watch: Callable[[Member, Any], None]
    ) -> None:
        self.all: dict[Member, None] = {}
        self.idle: list[Member] = []
        self._load_arguments = (
            ray.put(recipe),
            settings.evaluator_threads,
            settings.evaluator_memory_gb,
        )
        self._watch = watch
        self._own_node = ray.get_runtime_context().get_node_id()

    def resize(self, target: int, cpus_each: float) -> None:
        """Grow to `target`, or shrink towards it by those that are pending or hold a node idly."""
        for _ in range(target - len(self.all)):
            member = Member(_EvaluatorActor.options(num_cpus=cpus_each, num_gpus=0).remote())
            self.all[member] = None
            self._watch(member, member.actor.place.remote())
        if (surplus := len(self.all) - target) > 0:
            pending = [member for member in reversed(self.all) if member.node_id is None]
            elsewhere = [member for member in self.idle if member.node_id != self._own_node]
            elsewhere.sort(key=lambda member: member.node_id or "")
            self.release((pending + elsewhere)[:surplus])

    def load(self, member: Member, node_id: str) -> None:
        member.node_id = node_id
        self._watch(member, member.actor.load.remote(*self._load_arguments))

    def unload_beside(self, member: Member) -> None:
        """Free the memory of the idle ones on its node. They load again when next needed."""
        for other in self.idle:
            if other.node_id == member.node_id:
                other.actor.close.remote()

    def release(self, members: list[Member]) -> None:
        closing = [member.actor.close.remote() for member in members if member in self.idle]
        with suppress(RayError):
            ray.wait(closing, num_returns=len(closing), timeout=_CLOSING_SECONDS)
        for member in members:
            self.drop(member)

    def drop(self, member: Member) -> None:
        del self.all[member]
        if member in self.idle:
            self.idle.remove(member)
        with suppress(RayError):
            ray.kill(member.actor)
