"""What a cluster has, and what its autoscaler could add."""

import os
import threading
import time
from pathlib import Path
from typing import Any, Literal

import ray
import yaml
from ray.util.placement_group import placement_group, remove_placement_group

Growth = Literal["fixed", "manual", "autoscaled"]
"""How a cluster gains nodes: never, when someone adds them, or on demand."""

_ROLL_CALL_SECONDS = 1800.0
"""Enough for a worker's first installation. One that takes longer is taken to be broken."""


def growth_of(address: str) -> Growth:
    if address == "local":
        return "fixed"
    on_demand = "provider" in _launch_config() or "RAY_CLOUD_INSTANCE_ID" in os.environ
    return "autoscaled" if on_demand else "manual"


def has_node_with(cpus: float = 0, gpus: float = 0) -> bool:
    offers = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    return any(offer.get("CPU", 0) >= cpus and offer.get("GPU", 0) >= gpus for offer in offers)


class RollCall:
    """Has the machines of `cluster.yaml` started, until one has the given CPUs and GPUs.

    Ray's autoscaler takes them all to be like the head, so asking for more than that has starts
    none. A cloud's node types state what they have, and need no roll call.
    """

    def __init__(self, cpus: float = 0, gpus: float = 0) -> None:
        self.found_none = False
        """Whether all machines have come, and none is large enough."""
        config = _launch_config()
        if "worker_ips" in config.get("provider", {}) and not has_node_with(cpus, gpus):
            arguments = (1 + config["max_workers"], cpus, gpus)
            threading.Thread(target=self._call, args=arguments, daemon=True).start()

    def _call(self, machines: int, cpus: float, gpus: float) -> None:
        everywhere = placement_group([{"memory": 1}] * machines, strategy="STRICT_SPREAD")
        deadline = time.monotonic() + _ROLL_CALL_SECONDS
        while not has_node_with(cpus, gpus) and time.monotonic() < deadline:
            if everywhere.wait(timeout_seconds=2):
                self.found_none = not has_node_with(cpus, gpus)
                break
        remove_placement_group(everywhere)


def _launch_config() -> dict[str, Any]:
    """The cluster file, as `ray up` has left it on the head."""
    path = Path("~/ray_bootstrap_config.yaml").expanduser()
    return (yaml.safe_load(path.read_text()) or {}) if path.is_file() else {}
