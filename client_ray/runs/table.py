"""A run's true evaluations, in memory."""

from dataclasses import dataclass, fields
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from client_ray.arrays import Floats, Integers, Mask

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

    def __getitem__(self, rows: Mask | Integers) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def ok(self) -> Mask:
        return self.status == "ok"

    @property
    def leads(self) -> Mask:
        """The first row of each call."""
        return np.diff(self.call, prepend=self.call[:1] - 1) != 0
