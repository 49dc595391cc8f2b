"""What a sweep asks for: a search space, a budget, and the accuracy to reach."""

import math
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from client_ray.hosts.spec import ProblemSpec
from client_ray.settings import Settings, resolve_settings


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Range(Section):
    min: float
    max: float
    log: bool = False


class Budget(Section):
    trials: int | None = Field(default=None, ge=1, le=100_000)
    """Trials of the search. Unset, for a grid: all its points."""
    evaluations: int = Field(default=5000, ge=10)
    """True evaluations of one trial."""
    minutes: float | None = Field(default=None, gt=0)
    """The search starts no trial once those that have ended took this long together."""


class Target(Section):
    credible_metric: float = Field(default=0.05, ge=0.01, le=1)
    """CM68 and CM95 of the worst parameter."""
    chi2_error: float = Field(default=0.2, gt=0)
    """Error in χ² that 95% of exact draws stay within."""


class Asha(Section):
    first: int = Field(ge=1)
    """Evaluations at which trials are first compared."""
    factor: float = Field(default=2, ge=1.1, le=100)
    """One in this many goes on, to be compared again at this many times the evaluations."""


class Confirm(Section):
    leaders: int = Field(default=3, ge=1, le=100)
    seeds: int = Field(default=3, ge=0, le=100)


class Resources(Section):
    cpus: float = Field(default=1, ge=0.001)
    gpus: float = Field(default=0, ge=0)
    at_once: int | None = Field(default=None, ge=1)


class Search(Section):
    """All of a sweep file but its problem."""

    settings: dict[str, Any] = {}
    space: dict[str, list[Any] | Range]
    search: Literal["random", "grid", "optuna"] = "random"
    seed: int = Field(default=0, ge=0, lt=2**31)
    budget: Budget = Budget()
    target: Target = Target()
    asha: Asha | None = None
    confirm: Confirm = Confirm()
    resources: Resources = Resources()


class Sweep(Search):
    """A sweep that was checked. Exactly one of `spec`, `shape` and `run` says what it is about."""

    spec: ProblemSpec | None = None
    shape: str | None = None
    run: str | None = None
    """The folder whose stored evaluations are fitted."""
    run_file: dict[str, Any] = {}
    """The keys of a run file that name the problem; empty if no input describes it."""

    @property
    def trials(self) -> int:
        if self.search != "grid":
            return self.budget.trials or 0
        points = math.prod(len(axis) for axis in self.space.values() if isinstance(axis, list))
        return min(self.budget.trials or points, points)

    @property
    def rungs(self) -> list[float]:
        """The numbers of evaluations at which ASHA compares trials."""
        if self.asha is None:
            return []
        first, factor = self.asha.first, self.asha.factor
        count = math.ceil(math.log(self.budget.evaluations / first, factor))
        return [first * factor**step for step in range(count)]

    def settings_with(self, values: dict[str, Any], seed: int) -> Settings:
        return resolve_settings(self.settings, values, {"seed": seed})
