"""How many Evaluators to have and how long to wait for one, from the measured cost of a point."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import fmean

from client_ray.cluster.machines import Growth
from client_ray.settings import Settings

FIRST_TIMEOUT = 3600.0
SHORTEST_TIMEOUT = 30.0
TIMEOUT_FACTOR = 10
_WORK_PER_EVALUATOR = 0.25
"""Seconds of waiting work that make one more Evaluator worth asking for."""
_FIRST_EVALUATORS = 4
_LEAST_OVERHANG = 64


class Costs:
    """What the true likelihood has cost so far."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._slowest: float | None = None
        self._recent: deque[float] = deque(maxlen=100)

    def add_success(self, seconds: float) -> None:
        self._slowest = max(seconds, self._slowest or 0.0)

    def add_request(self, seconds: float) -> None:
        self._recent.append(seconds)

    @property
    def seconds_each(self) -> float | None:
        return fmean(self._recent) if self._recent else None

    @property
    def timeout(self) -> float:
        if self._timeout is not None:
            return self._timeout
        if self._slowest is None:
            return FIRST_TIMEOUT
        return max(SHORTEST_TIMEOUT, TIMEOUT_FACTOR * self._slowest)

    @property
    def replay_timeout(self) -> float:
        """A replay is part of a true call's work, but the first also loads the decoder."""
        return max(SHORTEST_TIMEOUT, self.timeout)

    def useful_evaluators(self, requests: int, running_for: Sequence[float] = ()) -> int:
        """How many Evaluators `requests` can keep busy for long enough to be worth starting.

        `running_for` are the seconds that unfinished ones have taken, so that a slow one among
        quick ones does not hold up the rest.
        """
        if not self._recent:
            return requests
        work = requests * max(fmean(self._recent), fmean([*self._recent, *running_for]))
        return min(requests, max(1, math.ceil(work / _WORK_PER_EVALUATOR)))


class Sizing:
    """The size of the pool, from the settings, the nodes' CPUs and memory, and recent demand."""

    def __init__(self, settings: Settings, growth: Growth) -> None:
        self._settings = settings
        self._growth = growth
        self._cap = settings.max_evaluators or math.inf
        self._peaks: deque[tuple[float, int]] = deque()
        self.sharers = 1
        """Pools that divide the nodes, and the settings' numbers, between them."""
        self.node_cpus: Mapping[str, float] = {}
        self.capacities: Mapping[str, int] = {}
        """Evaluators that a node has memory for, where that is known."""

    @property
    def slots(self) -> int:
        """Evaluators that fit on the present nodes."""
        return self._slots(self.capacities)

    @property
    def size(self) -> int:
        """Requests that the pool could serve at once."""
        return self._share(self._size(self.capacities))

    @property
    def lacks_memory(self) -> bool:
        return self._size(self.capacities) < self._size({})

    @property
    def first_demand(self) -> int:
        """Evaluators to load before any point is asked for."""
        return max(1, min(self._share(self.slots), _FIRST_EVALUATORS))

    @property
    def cpus_each(self) -> float:
        """CPUs that an Evaluator reserves: a fraction, if more must fit than there is room for."""
        threads, exact = self._settings.evaluator_threads, self._settings.evaluators
        total = int(sum(self.node_cpus.values()))
        if self._growth == "autoscaled" or not total:
            return threads
        if exact is not None and exact > self._slots({}):
            return math.floor(1e4 / math.ceil(exact / total)) / 1e4
        return min(threads, total) if self._growth == "fixed" else threads

    def target(self, demand: int, now: float, crowded_out: int = 0) -> int:
        """Evaluators to have, for the greatest `demand` of the last `idle_seconds`.

        Those that do not fit stay pending, which is what makes the autoscaler add nodes. Unlike
        `request_resources`, that request ends with the Driver, and adds to those of other runs.
        Those that are `crowded_out` of a node's memory hold its CPUs, so the rest go elsewhere.
        """
        extra = 0 if self._growth == "fixed" else crowded_out
        if self._settings.evaluators is not None:
            return self._share(self._settings.evaluators) + extra
        while self._peaks and self._peaks[-1][1] <= demand:
            self._peaks.pop()
        self._peaks.append((now, demand))
        while self._peaks[0][0] < now - self._settings.idle_seconds:
            self._peaks.popleft()
        overhang = {"fixed": 0, "manual": 1, "autoscaled": max(self.slots, _LEAST_OVERHANG)}
        most = self._share(int(min(self.slots + overhang[self._growth], self._cap)))
        return min(self._peaks[0][1], most) + extra

    def _share(self, evaluators: int) -> int:
        return max(evaluators // self.sharers, min(evaluators, 1))

    def _slots(self, capacities: Mapping[str, int]) -> int:
        slots = sum(
            int(min(cpus // self._settings.evaluator_threads, capacities.get(node, math.inf)))
            for node, cpus in self.node_cpus.items()
        )
        return max(slots, 1) if self._growth == "fixed" else slots

    def _size(self, capacities: Mapping[str, int]) -> int:
        if (exact := self._settings.evaluators) is None:
            return int(max(1, min(self._slots(capacities), self._cap)))
        nodes = [node for node, cpus in self.node_cpus.items() if cpus]
        return int(min(exact, sum(capacities.get(node, math.inf) for node in nodes) or exact))
