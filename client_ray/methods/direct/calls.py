"""What both rules for new points share: the size of a batch, and the rows of each call."""

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.methods.check import whole_waves
from client_ray.methods.failures import edge_probes
from client_ray.methods.fast_rows import fast_evaluations, vary_fast
from client_ray.runs.budget import Batch, Truth
from client_ray.runs.table import Purpose
from client_ray.settings import Settings
from client_ray.verdict.evidence import Evidence

_FEWEST_CALLS = 20
# A sixth of a batch, and at least six calls, are plain draws, which show a false peak early.
_PLAIN = 6


class Calls:
    def __init__(
        self,
        evidence: Evidence,
        truth: Truth,
        settings: Settings,
        rng: np.random.Generator,
        trainer_seconds: float = 0.0,
    ) -> None:
        self._evidence, self._truth, self._rng = evidence, truth, rng
        table, pool = truth.training_table(), max(truth.evaluators.size, 1)
        self.made, self.fast = (
            int(table.first.sum()),
            fast_evaluations(truth.space.fast, table, settings),
        )
        # Calls that keep the pool busy through one fit. They reach the next fit an iteration late,
        # so there are none if calls are quick anyway.
        wanted = pool * (trainer_seconds / max(table.seconds.sum() / self.made, 1e-9) + 1)
        self.overlap = 0
        if pool > 1 and wanted <= 3 * max(self.made, pool):
            self.overlap = int(min(wanted, max(self.made / 2, pool))) if pool > 2 else 1

    def batch_size(self, growth: float) -> int:
        fewest = max(_FEWEST_CALLS, int(np.sum(~self._truth.space.fast)), self.overlap)
        return whole_waves(max(int(growth * self.made), fewest), self._truth)

    def plain_and_edge(self, batch: int) -> tuple[list[tuple[Purpose, Floats]], int]:
        """The calls of a `batch` that no rule chooses, and how many are left to the rule."""
        plain, edge = max(batch // _PLAIN, _PLAIN), edge_probes(self._evidence, batch)
        # A check has made plain draws already.
        draws = self._evidence.draws.points[: 0 if self._evidence.check else plain]
        calls = self.at("check", draws, heat=1) + list(Batch.of("edge", edge).calls)
        return calls, max(batch - plain - len(edge), 0)

    def at(self, purpose: Purpose, points: Floats, heat: float) -> list[tuple[Purpose, Floats]]:
        return [(purpose, rows) for rows in self.with_fast_rows(points, heat)]

    def with_fast_rows(self, points: Floats, heat: float) -> list[Floats]:
        surrogate, draws = self._evidence.surrogate, self._evidence.draws.points
        fast, density = surrogate.space.fast, surrogate.log_density
        calls = vary_fast(points, self.fast, fast, density, heat, draws, self._rng)
        return [distinct_rows(rows) for rows in calls]
