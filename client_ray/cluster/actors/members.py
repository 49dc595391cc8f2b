"""The Evaluators of a pool: starting them, loading those that fit, and letting them go."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import ray
from ray.exceptions import RayError

from client_ray.cluster.actors.evaluator import Evaluator
from client_ray.cluster.actors.memory import Usage
from client_ray.cluster.actors.room import Room
from client_ray.cluster.recipe import Recipe
from client_ray.settings import Settings

_EvaluatorActor: Any = ray.remote(max_restarts=0, max_task_retries=0)(Evaluator)
_CLOSING_SECONDS = 1.0


@dataclass(eq=False)
class Member:
    actor: Any
    state: Literal["pending", "empty", "loading", "loaded"] = "pending"
    """It waits for free CPUs while it is pending, and for memory while it is empty."""
    node_id: str = ""
    held: float = 0.0
    """Bytes, at its last report."""


class Members:
    """Used from the pool's thread alone. `watch` is told of each call that starts one."""

    def __init__(
        self, recipe: Recipe, settings: Settings, watch: Callable[[Member, Any], None]
    ) -> None:
        self.all: dict[Member, None] = {}
        self.idle: list[Member] = []
        self.room = Room()
        self.capacities: dict[str, int] = {}
        """Evaluators that each node has memory for, once it is known what one takes."""
        self.crowded_out = 0
        self._load_arguments = (
            ray.put(recipe),
            settings.evaluator_threads,
            settings.evaluator_memory_gb,
        )
        self._watch = watch
        self._own_node = ray.get_runtime_context().get_node_id()

    def resize(self, target: int, cpus_each: float, is_shared: bool = False) -> None:
        """Grow to `target`, or shrink towards it by those that wait or hold a node idly.

        The Driver's own node stays anyway, so it is made free only if another pool wants it.
        """
        for _ in range(target - len(self.all)):
            member = Member(_EvaluatorActor.options(num_cpus=cpus_each, num_gpus=0).remote())
            self.all[member] = None
            self._watch(member, member.actor.place.remote())
        if (surplus := len(self.all) - target) > 0:
            waiting = [*reversed(self.that_are("pending")), *self.that_are("empty")]
            elsewhere = [
                member for member in self.idle if is_shared or member.node_id != self._own_node
            ]
            elsewhere.sort(key=lambda member: member.node_id)
            self.release((waiting + elsewhere)[:surplus])

    def that_are(self, *states: str) -> list[Member]:
        return [member for member in self.all if member.state in states]

    def note(self, member: Member, usage: Usage) -> None:
        member.held, self.room.nodes[member.node_id] = usage.held, usage.node

    def fit_to_memory(self) -> None:
        """Load the likelihood where there is room, and unload idle ones where there is not."""
        by_node = defaultdict(list)
        for member in self.that_are("empty", "loading", "loaded"):
            by_node[member.node_id].append(member)
        self.capacities, self.crowded_out, is_idle = {}, 0, set(self.idle)
        for node, members in by_node.items():
            empty = [member for member in members if member.state == "empty"]
            idle = [member for member in members if member in is_idle]
            busy = [m.held for m in members if m.state != "empty" and m not in is_idle]
            capacity = self.room.capacity(node, busy, [m.held for m in idle], time.monotonic())
            spare = capacity - len(busy) - len(idle)
            for member in empty[: max(0, spare)]:
                member.state, member.held = "loading", 0.0
                self._watch(member, member.actor.load.remote(*self._load_arguments))
            for member in idle[: max(0, -spare)]:
                self.unload(member)
            if self.room.need:
                self.capacities[node] = capacity
                self.crowded_out += max(0, len(members) - capacity)

    def make_way(self, member: Member) -> bool:
        """Memory ran out as it loaded. False if no other Evaluator can have been the cause."""
        if self.beside(member):
            self.room.pause(member.node_id, time.monotonic())
        self.unload(member)
        return self.room.is_paused(member.node_id, time.monotonic())

    def beside(self, member: Member) -> list[Member]:
        """The others that take memory on its node."""
        others = self.that_are("loading", "loaded")
        return [m for m in others if m.node_id == member.node_id and m is not member]

    def unload(self, member: Member) -> None:
        member.actor.close.remote()
        self._vacate(member)
        member.state = "empty"

    def release(self, members: list[Member]) -> None:
        closing = [member.actor.close.remote() for member in members if member in self.idle]
        with suppress(RayError):
            ray.wait(closing, num_returns=len(closing), timeout=_CLOSING_SECONDS)
        for member in members:
            self.drop(member)

    def drop(self, member: Member) -> None:
        del self.all[member]
        self._vacate(member)
        with suppress(RayError):
            ray.kill(member.actor)

    def _vacate(self, member: Member) -> None:
        if member in self.idle:
            self.idle.remove(member)
            self.room.give_back(member.node_id, member.held)
