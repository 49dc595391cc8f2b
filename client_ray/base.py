"""The seams of the loop, and the state that passes through them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, ParamSpec, Protocol, Self, TypeVar

import numpy as np

from client_ray.arrays import Floats
from client_ray.runs.records import Criterion
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import Chain
from client_ray.sampling.samples import Samples
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.fit import Fit
from client_ray.truth.budget import Batch, Truth

if TYPE_CHECKING:
    from client_ray.convergence.error import StatedError

_LEVEL_DRAWS = 4096
P = ParamSpec("P")
T = TypeVar("T")
Seed = list[int]
LogLikelihood = Callable[[Floats], Floats]
"""(n, d) -> (n,), and −inf where the likelihood fails."""


class AnyTrainer(Protocol):
    """Does all that needs the network, perhaps in another process.

    Arguments and results are pickled, and nothing is kept from one call to the next.
    """

    def train(self, table: EvaluationTable, previous: Fit | None, turn: int, seed: Seed) -> Fit: ...

    def train_on_replays(
        self, rows: EvaluationTable, box: Floats, previous: Fit | None, aim: float, seed: Seed
    ) -> Fit: ...

    def add_derived(self, fit: Fit, table: EvaluationTable) -> Fit: ...

    def predict(self, fit: Fit, points: Floats) -> tuple[Floats, dict[str, Floats]]: ...

    def sample(self, fit: Fit, effective_samples: int, seed: Seed, promising: bool) -> Chain: ...

    def run(self, task: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T: ...


class Learner(Protocol):
    """Fits surrogates to the Truth that it was built with. It may keep state between fits."""

    def fit(self, previous: Emulator | None, iteration: int, seed: Seed) -> Emulator:
        """`previous` is the last surrogate, which on a resume comes from the run folder."""

    def expected_error(self, surrogate: Emulator, draws: Floats) -> float | None:
        """The rms error in χ² over posterior `draws` (n, d), without noise. None if unknown."""

    def noise(self, surrogate: Emulator) -> float:
        """The rms scatter of the true χ² itself at posterior draws; 0 if unknown."""

    @property
    def misfit(self) -> float:
        """The part of the expected error that was measured on the cheap truth."""

    @property
    def cheap_truth(self) -> LogLikelihood | None:
        """A stand-in for the truth that costs no slow call and holds far from the posterior.

        Later fits do not change one that has been handed out.
        """


class Sampler(Protocol):
    def __call__(self, surrogate: Emulator, settings: Settings, seed: Seed) -> Samples:
        """Runs on the Trainer."""


class Acquisition(Protocol):
    def __call__(self, this: "Iteration") -> None:
        """Choose points, have them evaluated by `this.submit`, and wait for enough of them."""


class Stage(Protocol):
    def __call__(self, this: "Iteration", verdict: "Verdict") -> "Verdict":
        """Add criteria to the `verdict` of the earlier stages. It may spend true evaluations."""


class Clock:
    """Seconds spent on the Trainer's two tasks."""

    def __init__(self) -> None:
        self.seconds = {"train": 0.0, "sample": 0.0}
        self.latest = dict(self.seconds)

    @contextmanager
    def timing(self, task: Literal["train", "sample"]) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.latest[task] = time.monotonic() - started
        self.seconds[task] += self.latest[task]


@dataclass
class Iteration:
    """One surrogate, its samples, and the true evaluations that have been spent on it."""

    number: int
    surrogate: Emulator
    samples: Samples
    previous: "Iteration | None"
    settings: Settings
    truth: Truth
    trainer: AnyTrainer
    learner: Learner
    clock: Clock
    calls: list[int] = field(default_factory=list)
    """Those made on this surrogate, which it has therefore not seen."""
    draws_used: int = 0
    """How many of `samples.draws` have been evaluated."""

    def __post_init__(self) -> None:
        self.space: Space = self.surrogate.space
        self.training = self.truth.training_table()
        self.trainer_seconds = sum(self.clock.latest.values())
        self.expected_error = self.learner.expected_error(self.surrogate, self.samples.draws)
        self.noise = self.learner.noise(self.surrogate)
        if self.previous:
            self.previous.previous = None

    def seed(self) -> Seed:
        # With the call number, a resumed iteration does not choose the same points again.
        return [self.settings.seed, self.number, self.truth.next_call, 1]

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed())

    def submit(self, batch: Batch) -> list[int]:
        """Queue true evaluations, and return their call numbers. `truth.wait` waits for them."""
        calls = self.truth.submit(batch, self.number)
        self.calls += calls
        return calls

    def predict(self, points: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The surrogate's log-likelihood (n,), whatever its edge says, and derived parameters."""
        return self.trainer.predict(self.surrogate.fit, points)

    def log_posterior(self, points: Floats) -> Floats:
        return self.predict(points)[0] + self.space.log_prior(points)

    def level(self, share: float) -> float:
        """The log-posterior above which `share` of the posterior lies."""
        return float(np.quantile(self._heights, 1 - share))

    @cached_property
    def edge_motion(self) -> float:
        """The share of this posterior and the last that lies beyond the other's failure edge."""
        last = self.previous or self
        ours, theirs = self.samples.draws, last.samples.draws
        return float(last.surrogate.fails(ours).mean() + self.surrogate.fails(theirs).mean())

    @cached_property
    def _heights(self) -> Floats:
        return self.log_posterior(self.samples.draws[:_LEVEL_DRAWS])


@dataclass(frozen=True)
class Posterior:
    """The chain that the user gets, with its other columns."""

    chain: Chain
    log_likelihood: Floats
    derived: dict[str, Floats]


@dataclass(frozen=True)
class Verdict:
    limit: str | None
    """The setting that makes this iteration the last, if one does."""
    criteria: tuple[Criterion, ...] = ()
    findings: dict[str, Any] = field(default_factory=dict)
    """Fields of the Summary."""
    error: "StatedError | None" = None
    posterior: Posterior | None = None

    @property
    def failed(self) -> set[str]:
        return {criterion.id for criterion in self.criteria if not criterion.passed}

    @property
    def passed(self) -> bool:
        return not self.failed

    @property
    def final(self) -> bool:
        return self.passed or self.limit is not None

    def value(self, id: str) -> float | None:
        return next((criterion.value for criterion in self.criteria if criterion.id == id), None)

    def ending(self, limit: str) -> Self:
        return replace(self, limit=self.limit or limit)

    def adding(self, *criteria: Criterion, **findings: Any) -> Self:
        """A criterion replaces an earlier one of its id."""
        by_id = {criterion.id: criterion for criterion in self.criteria + criteria}
        return replace(self, criteria=tuple(by_id.values()), findings=self.findings | findings)
