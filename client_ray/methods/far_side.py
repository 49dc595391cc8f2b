"""True calls on the far side of an edge, which show whether it cuts off more than it should."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from client_ray.arrays import Floats, Integers
from client_ray.methods.failures import edge_crossings
from client_ray.methods.scouts import Ellipsoid
from client_ray.network.emulator import Emulator
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.tasks import thorough_draws
from client_ray.trainer import Trainer
from client_ray.verdict.evidence import CutMass, Evidence

_PROBES = 3
# The farthest of so many crossings lie about 2σ out.
_CROSSINGS = 40
_UNCUT_DRAWS = 4096


@dataclass(frozen=True)
class FarSide:
    cut: CutMass
    probes: Floats
    nearest: Integers
    """For each point of `cut`, its nearest probe; -1 where a failed call is nearer."""

    @classmethod
    def of(
        cls, evidence: Evidence, table: EvaluationTable, trainer: Trainer, rng: np.random.Generator
    ) -> Self:
        """The probes go where the edge cuts farthest from any failed call."""
        surrogate = evidence.surrogate
        uncut = Emulator(surrogate.space, replace(surrogate.fit, edge=None))
        parts = [_past_limits(evidence, uncut)]
        if surrogate.fit.edge:
            draws = trainer.run(thorough_draws, uncut, evidence.draws, *rng.spawn(1))
            parts.append(_past_edge(evidence, draws[:_UNCUT_DRAWS]))
        cut = CutMass(*map(np.concatenate, zip(*parts, strict=True)))
        if len(cut.points) == 0:
            return cls(cut, cut.points, np.empty(0, int))
        posterior = Ellipsoid(evidence.draws.points)
        z, failed = posterior.whiten(cut.points), posterior.whiten(table.points[~table.ok])
        gaps, nearest = cdist(z, failed).min(axis=1, initial=np.inf), np.full(len(z), -1)
        chosen: list[int] = []
        while len(chosen) < _PROBES and gaps.any():
            chosen.append(int(np.argmax(gaps)))
            new = cdist(z, z[chosen[-1:]])[:, 0]
            nearest[new < gaps], gaps = len(chosen) - 1, np.minimum(gaps, new)
        return cls(cut, cut.points[chosen], nearest)

    def wrongly_cut(self, table: EvaluationTable) -> CutMass:
        """The part that is nearest to a probe which has worked in `table`."""
        worked = (table.points[table.ok, None] == self.probes).all(axis=2).any(axis=0)
        wrong = np.isin(self.nearest, np.flatnonzero(worked))
        return CutMass(self.cut.points[wrong], self.cut.shares[wrong])


def _past_limits(evidence: Evidence, uncut: Emulator) -> CutMass:
    """A limit on the wrong output is tilted against the real edge, which shows close to it."""
    inside, beyond = edge_crossings(evidence)
    points = beyond[uncut.fails((inside + beyond) / 2)][:_CROSSINGS]
    near_edge = len(inside) / len(evidence.draws.points)
    return CutMass(points, np.full(len(points), near_edge) / len(points))


def _past_edge(evidence: Evidence, uncut_draws: Floats) -> CutMass:
    """A classifier's edge can bend back where no call has failed, and take a whole arm."""
    beyond = evidence.surrogate.fails(uncut_draws)
    return CutMass(uncut_draws[beyond], np.ones(beyond.sum()) / max(np.sum(~beyond), 1))
