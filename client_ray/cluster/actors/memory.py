"""The memory that this machine really offers, and how much of it a process takes."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_RAYS_THRESHOLD = 0.95
"""The share of a node's memory at which Ray kills its workers, unless it is told another."""
# By version: the folder, the limits, the usage, and how `memory.stat` begins its totals.
_CGROUP_FILES = {
    1: ("memory", ("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
    2: ("", ("memory.max", "memory.high"), "memory.current", ""),
}


@dataclass(frozen=True)
class Memory:
    """In bytes."""

    total: float
    free: float


@dataclass(frozen=True)
class Usage:
    """What an Evaluator `held` as it reported, and the `peak` of its last load or task."""

    node: Memory
    held: float
    peak: float


def node_memory(root: Path = Path("/")) -> Memory:
    """Under the tightest limit. Ray reads only the top cgroup, and so misses a batch job's."""
    machine = psutil.virtual_memory()
    limits = [Memory(machine.total, machine.available), *_cgroups(root)]
    total, free = min(limit.total for limit in limits), min(limit.free for limit in limits)
    threshold = float(os.environ.get("RAY_memory_usage_threshold", _RAYS_THRESHOLD))  # noqa: SIM112
    barred = total * max(0.0, 1 - threshold / _RAYS_THRESHOLD)
    return Memory(total - barred, free - barred)


def own_memory(processes: Iterable[psutil.Process]) -> int:
    """Without libraries and mapped files, which all Evaluators share and the kernel can drop."""
    held = 0
    for process in processes:
        with suppress(psutil.Error):
            memory = process.memory_info()
            held += memory.rss - getattr(memory, "shared", 0)
    return held


def _cgroups(root: Path) -> Iterator[Memory]:
    """Each cgroup around this process that has a limit."""
    membership = root / "proc/self/cgroup"
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limits, usage, prefix = _CGROUP_FILES[1 if controllers else 2]
        # A container may see its own cgroup at the top, and nothing under the name that it has.
        for level in (Path(name), *Path(name).parents):
            folder = root / "sys/fs/cgroup" / mount / level.relative_to("/")
            for file in limits:
                with suppress(OSError, ValueError, KeyError):  # "max" is no limit.
                    limit = int((folder / file).read_text())
                    stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    cache = sum(int(stat[f"{prefix}{x}_file"]) for x in ("active", "inactive"))
                    yield Memory(limit, limit - int((folder / usage).read_text()) + cache)
