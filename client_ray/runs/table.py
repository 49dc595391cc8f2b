"""A run's true evaluations, in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from client_ray.arrays import Floats, Integers, Mask
from client_ray.hosts.problem import Evaluation

Purpose = Literal[
    "start", "search", "learn", "check", "tail", "noise", "edge", "scout", "verify", "reused"
]


@dataclass(frozen=True)
class Request:
    """One slow call: `points` of shape (m, d) that differ in fast parameters only.

    One Evaluator takes them in order, and drops the rest if the first fails.
    """

    call: int
    points: Floats
    purpose: Purpose
    iteration: int


@dataclass(frozen=True)
class EvaluationTable:
    """One row a true evaluation, ordered by `call` and then as in its Request."""

    points: Floats
    log_likelihood: Floats
    derived: Floats
    """Shape (n, k), with the columns of `Space.learned_names`; NaN where unknown."""
    status: NDArray[np.str_]
    reason: NDArray[np.object_]
    call: Integers
    purpose: NDArray[np.str_]
    iteration: Integers
    ran_theory: Mask
    seconds: Floats

    def __len__(self) -> int:
        return len(self.call)

    def __getitem__(self, rows: Mask | Integers | slice) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def joined(self, *others: Self) -> Self:
        names = [column.name for column in fields(self)]
        return type(self)(
            *(np.concatenate([getattr(t, n) for t in (self, *others)]) for n in names)
        )

    @classmethod
    def of_replays(cls, points: Floats, replays: Sequence[Evaluation], derived: list[str]) -> Self:
        """One call for each of `points` (n, d), with the `derived` columns."""
        count = len(points)
        return cls(
            points=points,
            log_likelihood=np.array([one.log_likelihood for one in replays], float),
            derived=np.array(
                [[one.derived.get(name, np.nan) for name in derived] for one in replays], float
            ).reshape(count, len(derived)),
            status=np.array([one.status for one in replays], str),
            reason=np.array([one.reason for one in replays], object),
            call=np.arange(count),
            purpose=np.full(count, "reused"),
            iteration=np.zeros(count, int),
            ran_theory=np.zeros(count, bool),
            seconds=np.array([one.seconds for one in replays], float),
        )

    def evaluation(self, row: int, derived: list[str]) -> Evaluation:
        """Of a `row` that worked, with the names of its `derived` columns."""
        values = dict(zip(derived, self.derived[row], strict=True))
        return Evaluation(self.log_likelihood[row], derived=values, seconds=self.seconds[row])

    @property
    def ok(self) -> Mask:
        return self.status == "ok"

    @property
    def first(self) -> Mask:
        """The first row of each call."""
        return np.diff(self.call, prepend=self.call[:1] - 1) != 0
