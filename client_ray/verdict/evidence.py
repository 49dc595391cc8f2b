"""All that is known of one surrogate's errors. A method gathers it, and the verdict reads it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.network.emulator import Emulator
from client_ray.runs.records import ModeSearch
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.chain import Chain
from client_ray.sampling.metrics import r_minus_1
from client_ray.sampling.sampler import Draws
from client_ray.verdict.arms import Arms
from client_ray.verdict.comparison import Comparison
from client_ray.verdict.criteria import MOST_NOISE, REPLAYED_EXCESS, STORED_EXCESS

_LEVEL_DRAWS = 4096
# In R−1.
_LEAP = 100.0


@dataclass(frozen=True)
class Replayed:
    """The likelihood on modelled outputs, at points that the network has not seen."""

    draws: Comparison
    """At draws of the posterior, less those at which it failed."""
    warm: Comparison
    """The same at the draws that follow its arms."""
    failed: float
    """The share of the posterior at which it failed."""
    rows: EvaluationTable
    """At all temperatures."""
    peak_errors: tuple[float, float]
    """At the best fit: the process's expected error in χ², and the network's measured one."""


class CutMass(NamedTuple):
    """Mass beyond the edge."""

    points: Floats
    shares: Floats
    """What each stands for, as a share of the posterior."""


@dataclass(frozen=True)
class Evidence:
    surrogate: Emulator
    draws: Draws
    earlier: Draws | None
    """Those of the last iteration."""
    errors: Floats
    """Plausible errors in χ² that more calls would remove, at the first draws: (n, members)."""
    noise: float
    """The rms scatter of the true χ² itself; 0 if unknown."""
    may_fail: Mask
    """The draws that an edge which fits the calls equally well would cut off."""
    explained: tuple[int, ...] = ()
    """The failed calls that such an edge accounts for."""
    replayed: Replayed | None = None
    arms: Arms | None = None
    derived_errors: dict[str, Floats] = field(default_factory=dict)
    """The rms error that is expected of some derived parameters, at the first draws."""
    check: Comparison | None = None
    wrongly_cut: CutMass | None = None
    """Where the check's calls worked, though the edge says that they fail."""
    surprise: float = 1.0
    """The process's errors at the check, over those that it expected."""
    mode_search: ModeSearch | None = None
    chain: Chain | None = None
    """The one that the user gets."""

    @cached_property
    def change(self) -> float | None:
        """R−1 against the last iteration, between the paper's own chains if those were run."""
        if self.earlier is None:
            return None
        pair = self.earlier, self.draws
        return r_minus_1(*(one.stretched[1] if one.stretched else one.points for one in pair))

    @property
    def has_leapt(self) -> bool:
        """Whether the posterior lies many σ from the last iteration's."""
        return (self.change or 0) > _LEAP

    @property
    def expected(self) -> Floats | None:
        """The rms of `errors` at each draw; None if the method cannot tell."""
        return np.sqrt(np.mean(self.errors**2, axis=1)) if self.errors.size else None

    def level(self, share: float) -> float:
        """The log-posterior above which `share` of the posterior lies."""
        return float(np.quantile(self.draws.chain.log_posterior[:_LEVEL_DRAWS], 1 - share))

    def allowed(self, share: float, accuracy: float) -> float:
        """`share` × `accuracy` in χ², widened by the theory code's own scatter.

        Far more calls would average that out, and bring the surrogate no closer to any one.
        """
        return math.hypot(share * accuracy, min(self.noise, MOST_NOISE * accuracy))

    def excess_limit(self, accuracy: float) -> float:
        """The largest of thousands of noisy values lies four standard deviations out."""
        smooth = REPLAYED_EXCESS if self.replayed else STORED_EXCESS
        return smooth * accuracy + 4 * min(self.noise, MOST_NOISE * accuracy)

    def excess(self, points: Floats, log_likelihood: Floats) -> Floats:
        """δ exp(−D/4), where the surrogate's χ² at `points` is too high by δ.

        D is the χ² by which a point truly lies outside the 95% region, or zero.
        """
        true = log_likelihood + self.surrogate.space.log_prior(points)
        excess, allowed = np.zeros(len(true)), np.isfinite(true)
        missed = 2 * (log_likelihood[allowed] - self.surrogate.extrapolated(points[allowed]))
        outside = 2 * np.maximum(self.level(0.95) - true[allowed], 0)
        excess[allowed] = np.nan_to_num(missed, nan=np.inf) * np.exp(-outside / 4)
        return excess
