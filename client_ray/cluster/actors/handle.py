"""A Driver actor, as the program that started it sees it."""

from typing import Any, Self

import ray
from ray.exceptions import OutOfMemoryError, RayActorError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from client_ray.cluster.actors.driver import Driver
from client_ray.cluster.actors.last_word import last_word
from client_ray.cluster.machines import Growth
from client_ray.cluster.messages import Company, Ending, Order, Progress

_DriverActor: Any = ray.remote(num_cpus=0, max_restarts=0)(Driver)


class DriverHandle:
    def __init__(self, growth: Growth) -> None:
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        placed = _DriverActor.options(scheduling_strategy=here, max_concurrency=3)
        self._actor = placed.remote(growth)

    def start(self, order: Order, company: Company) -> Self:
        """The first run, or the next after one that has finished."""
        self.progress, self._company = Progress(), company
        self._taken = self._actor.take.remote(order, company)
        self._ending: Any = None
        return self

    def poll(self, stop: bool) -> Ending | None:
        """Bring `progress` up to date."""
        try:
            if self._ending is None:
                ray.get(self._taken)
                self._ending = self._actor.run.remote()
            ended = ray.wait([self._ending], timeout=0)[0]
            if stop:
                self._actor.stop.remote()
            self.progress = ray.get(self._actor.progress.remote())
            return ray.get(self._ending) if ended else None
        except (RayActorError, OutOfMemoryError) as error:
            message = (
                "The Driver died. Every evaluation that had returned is stored, and `--resume` "
                f"goes on from there. Ray's last word: {last_word(error)}"
            )
            return Ending(kind="stopped") if stop else Ending(kind="failed", message=message)

    def join(self, company: Company) -> None:
        if company != self._company:
            self._actor.join.remote(company)
            self._company = company

    def close(self) -> None:
        """Its Trainer goes with it."""
        ray.kill(self._actor)
