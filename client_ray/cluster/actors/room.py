"""How many Evaluators the memory of each node has room for."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from client_ray.cluster.actors.memory import Memory

# Shares of a node's memory that stay free. The gap keeps a pool from loading and unloading in turn.
_TO_GROW, _TO_STAY = 0.15, 0.10
_PAUSE_SECONDS = 30.0


class Room:
    def __init__(self) -> None:
        self.nodes: dict[str, Memory] = {}
        """The latest reading of each."""
        self._peaks: deque[float] = deque(maxlen=64)
        self._paused_until: dict[str, float] = {}

    @property
    def need(self) -> float:
        """The most that an Evaluator has lately taken; 0 until one has loaded."""
        return max(self._peaks, default=0.0)

    def add_peak(self, peak: float) -> None:
        self._peaks.append(peak)

    def give_back(self, node: str, held: float) -> None:
        self.nodes[node] = replace(self.nodes[node], free=self.nodes[node].free + held)

    def pause(self, node: str, now: float) -> None:
        """Load no more on `node` for a while, whatever the readings say."""
        self._paused_until[node] = now + _PAUSE_SECONDS

    def is_paused(self, node: str, now: float) -> bool:
        return now < self._paused_until.get(node, -math.inf)

    def capacity(self, node: str, busy: Sequence[float], idle: Sequence[float], now: float) -> int:
        """From what each Evaluator holds that is loading or `busy` there, or `idle`. At least 1.

        A busy one may have grown since it reported. So it is taken to have all its growth before
        it when another is to load, and behind it when one is to go.
        """
        if not (need := self.need):
            return 1
        memory, count = self.nodes[node], len(busy) + len(idle)
        left = memory.free - sum(max(0.0, need - held) for held in idle)
        if (lack := _TO_STAY * memory.total - left) > 0:
            return max(1, count - math.ceil(lack / need))
        if self.is_paused(node, now):
            return max(1, count)
        spare = left - sum(max(0.0, need - held) for held in busy) - _TO_GROW * memory.total
        return max(1, count + max(0, math.floor(spare / need)))
