"""The stated error: how far the ends of the 68% and 95% intervals may be off."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from client_ray.arrays import Floats, Mask
from client_ray.runs.records import ErrorParts, Question
from client_ray.verdict.criteria import CHAIN_RISK, capped_rms
from client_ray.verdict.elsewhere import newly_cut
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.intervals import Quoted


@dataclass(frozen=True)
class StatedError:
    """Independent sources, each (4, k), which add in quadrature."""

    names: list[str]
    parts: dict[Question, Floats]
    spread: Floats
    """The standard deviation of ψ over the posterior."""

    @classmethod
    def of(
        cls, evidence: Evidence, intervals: Quoted, derived: Floats, kept: Mask, accuracy: float
    ) -> Self:
        """Of the columns `kept`, whose rms errors in σ are `derived`."""
        parts: dict[Question, Floats] = {
            "theory": _theory(evidence, intervals, accuracy),
            "network": _network(evidence, intervals),
            "elsewhere": _edge(evidence, intervals),
            "derived": np.tile(derived, (4, 1)),
        }
        return cls(
            np.array(intervals.names)[kept].tolist(),
            {question: part[:, kept] for question, part in parts.items()},
            intervals.at_draws.std(axis=0)[:, kept],
        )

    def before_chain(self) -> tuple[float, Question]:
        """Of the worst move, and the question that has the largest part in it."""
        worst = np.unravel_index(np.argmax(self._squares), self.spread.shape)
        blamed = max(self.parts, key=lambda question: self.parts[question][worst])
        return float(np.sqrt(self._squares[worst])), blamed

    def samples_for(self, accuracy: float) -> float:
        """The effective samples with which the whole is `accuracy`."""
        return float(np.max(self._chain(1) ** 2 / (accuracy**2 - self._squares)))

    def total(self, effective_samples: float) -> tuple[float, ErrorParts]:
        """Of the worst move, and its parts."""
        chain = self._chain(effective_samples)
        squares = self._squares + chain**2
        worst = np.unravel_index(np.argmax(squares), squares.shape)
        return float(np.sqrt(squares[worst])), ErrorParts(
            parameter=self.names[worst[1]],
            surrogate=np.hypot(self.parts["theory"][worst], self.parts["network"][worst]),
            derived=self.parts["derived"][worst],
            edge=self.parts["elsewhere"][worst],
            chain=chain[worst],
        )

    @property
    def _squares(self) -> Floats:
        return np.sum(np.square(list(self.parts.values())), axis=0)

    def _chain(self, effective_samples: float) -> Floats:
        """z sd(ψ) / √N, with z from Bonferroni's bound over all moves."""
        return -ndtri(CHAIN_RISK / (2 * self.spread.size)) * self.spread / effective_samples**0.5


def _theory(evidence: Evidence, intervals: Quoted, accuracy: float) -> Floats:
    """A process knows how its errors are correlated. A network's are measured by the check."""
    check, expected = evidence.check, evidence.expected
    if arms := evidence.arms:
        return arms.shifts(intervals.influence_at(arms.points), max(evidence.surprise, 1))
    if check is None:
        return np.zeros(intervals.at_draws.shape[1:])
    least = 0.0 if expected is None else capped_rms(expected, accuracy)
    return check.shifts(intervals.influence_at(check.table.points), least)


def _network(evidence: Evidence, intervals: Quoted) -> Floats:
    if evidence.replayed is None:
        return np.zeros(intervals.at_draws.shape[1:])
    both = evidence.replayed.draws, evidence.replayed.warm
    return np.maximum(*(one.shifts(intervals.influence_at(one.table.points), 0.0) for one in both))


def _edge(evidence: Evidence, intervals: Quoted) -> Floats:
    """The moves by the mass that another edge would cut, that was just cut, and wrongly so."""
    draws, earlier = evidence.draws.points, (evidence.earlier or evidence.draws).points
    moves = [
        np.abs(intervals.influence_at(points[cut]).sum(axis=0)) / len(points)
        for points, cut in ((draws, evidence.may_fail), (earlier, newly_cut(evidence)))
    ]
    if wrong := evidence.wrongly_cut:
        moves.append(np.abs(np.tensordot(wrong.shares, intervals.influence_at(wrong.points), 1)))
    return np.sum(moves, axis=0)
