"""What the loop asks of a method. A method spends no true call: it yields a Plan of them."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from client_ray.network.emulator import Emulator
from client_ray.runs.budget import Plan
from client_ray.sampling.sampler import Draws
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict


class Method(Protocol):
    @property
    def temperatures(self) -> Sequence[float]:
        """Besides 1, those at which it needs walkers."""

    def design(self) -> Plan[None]:
        """The calls before the first fit. They follow from the seed, so a resume repeats none."""

    def fit(
        self, previous: Emulator | None, draws: Draws | None, turn: int, rng: np.random.Generator
    ) -> Emulator:
        """On a resume `previous` comes from the run folder, without its `draws`."""

    def test(
        self, surrogate: Emulator, draws: Draws, earlier: Draws | None, rng: np.random.Generator
    ) -> Evidence:
        """What can be known of the surrogate's errors without a true call."""

    def check(self, evidence: Evidence, rng: np.random.Generator) -> Plan[Evidence]:
        """Search for other modes, and hold the surrogate against fresh calls."""

    def acquire(self, evidence: Evidence, verdict: Verdict, rng: np.random.Generator) -> Plan[None]:
        """What the questions that the verdict answered with no call for."""
