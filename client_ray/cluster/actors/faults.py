"""Calls that end without the likelihood's own answer, and so say nothing of the posterior."""

from typing import Literal

from client_ray.hosts.problem import Evaluation

Fault = Literal["crash", "memory", "timeout"]
OUT_OF_MEMORY = "Out of memory"
"""How the reason of a "crash" begins if more memory might have prevented it."""


def fault_of(outcome: Evaluation) -> Fault | None:
    if outcome.status == "crash":
        return "memory" if outcome.reason.startswith(OUT_OF_MEMORY) else "crash"
    return "timeout" if outcome.status == "timeout" else None
