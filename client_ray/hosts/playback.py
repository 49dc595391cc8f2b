"""Whether a likelihood can run on stored outputs of its theory code."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from client_ray.hosts.problem import Evaluation, Outputs, describe

NO_THEORY = "this input has no theory code"
FIXED_THEORY = "no sampled parameter enters the theory code"
_CHI2_TOLERANCE = 0.05
"""Of a replay. CLASS's own noise in the χ² of CMB data is about this large."""
_MISFIT_TOLERANCE = 0.01
"""Times √χ², on top. A model that is off by 0.005σ moves χ² by at most so much, at any misfit."""
_ROUNDING = 1e-6
"""Times χ², on top. It counts only on a cliff, where the first points of a wide prior may lie."""
_SCATTER = 4
"""Most replays must be within that, and every one within this many times as much. A likelihood
that interpolates on the code's own grid, which moves, scatters about what a fixed grid gives."""
_DERIVED_TOLERANCE = 1e-3
"""Relative. Most derived values come back exactly, so this only has to catch a stale one."""
COST_SHARE = 1 / 3
"""Of a full call. Above it, the many replays that a run needs cost more than they save."""
MOST_NUMBERS = 500_000
"""In one call's outputs: 4 MB, so that the calls of a long run still fit in memory."""


class Unplayable(Exception):
    """Outputs cannot be recorded or played back. The text is a clause for the user."""


@dataclass
class Tape:
    """Gathers the outputs of one call. Nothing that goes wrong here may fail that call."""

    outputs: Outputs = field(default_factory=dict)
    failure: str = ""
    is_finished: bool = False

    def add(self, record: Callable[[], Outputs]) -> None:
        try:
            self.outputs.update(record())
        except Exception as error:
            self.failure = self.failure or _clause(error)

    def finish(self) -> Outputs:
        self.is_finished = True
        if self.failure:
            raise Unplayable(self.failure)
        return {name: array.copy() for name, array in self.outputs.items()}


def with_outputs(evaluation: Evaluation, record: Callable[[], Outputs]) -> Evaluation:
    """Add what `record` gives, or why it cannot, to a successful call of the theory code."""
    if evaluation.status != "ok" or not evaluation.ran_theory:
        return evaluation
    try:
        outputs = record()
    except Exception as error:  # The call is paid for, whatever goes wrong here.
        return replace(evaluation, unrecorded=_clause(error))
    if (count := sum(array.size for array in outputs.values())) > MOST_NUMBERS:
        largest = subject(max(outputs, key=lambda name: outputs[name].size))
        return replace(
            evaluation,
            unrecorded=f"the theory code gives {count:,} numbers a call, most of all in {largest}, "
            f"and at most {MOST_NUMBERS:,} are stored",
        )
    if broken := [name for name, array in outputs.items() if not np.isfinite(array).all()]:
        return replace(evaluation, unrecorded=f"{subject(broken[0])} is not finite")
    if not outputs:
        return replace(evaluation, unrecorded="the likelihood asks nothing of the theory code")
    return replace(evaluation, outputs=outputs)


def subject(name: str) -> str:
    """An output's name for a message, without the digest and the structure that it may hold."""
    return re.sub(r"( [0-9a-f]{12})?( :: .*)?$", "", name)


def _clause(error: Exception) -> str:
    if isinstance(error, Unplayable):
        return str(error)
    return f"the theory code's outputs could not be read ({describe(error)})"


def obstacle(
    trials: Sequence[tuple[Evaluation, Evaluation | None]],
    *,
    weigh_cost: bool = True,
    most_missing: float = 0.5,
) -> str | None:
    """Why the theory code's outputs should not be learned, as a clause; None if they should.

    A trial is a successful true evaluation, and the replay of its point on its outputs (None if it
    has none). One is enough, but two slow points that are both evaluated before either is replayed
    also expose a likelihood that reads the theory code's memory, or changes its questions. A trial
    that moved only fast parameters is replayed on the outputs of the call before it. Less than
    the share `most_missing` of the replays may be a little off.
    """
    full = [true for true, _ in trials if true.ran_theory]
    if lacking := [true for true in full if true.outputs is None]:
        return lacking[0].unrecorded or NO_THEORY
    layouts = [{name: x.shape for name, x in (true.outputs or {}).items()} for true in full]
    for layout in layouts[1:]:
        if other := layout.keys() ^ layouts[0].keys():
            name = subject(min(other))
            return f"the likelihood asks the theory code other questions at other points ({name})"
        if resized := [name for name in layout if layout[name] != layouts[0][name]]:
            name = subject(resized[0])
            return f"the theory code's outputs change in size from point to point ({name})"
    pairs = [(true, replayed) for true, replayed in trials if replayed]
    misses = [(pair, reason) for pair in pairs if (reason := difference(*pair))]
    for pair, reason in misses:
        if len(misses) >= most_missing * len(pairs) or difference(*pair, _SCATTER):
            return reason
    # The least of each, since a first call also pays for what is loaded or compiled on first use.
    call = min((true.seconds for true in full), default=math.inf)
    replay = min((again.seconds for true, again in trials if again and true.ran_theory), default=0)
    if weigh_cost and replay > COST_SHARE * call:
        return f"the likelihood itself takes {min(replay / call, 1):.0%} of a call's time"
    return None


def difference(true: Evaluation, replayed: Evaluation, factor: float = 1) -> str | None:
    """How a replay misses a true call by more than `factor` times what is allowed, if it does."""
    if replayed.status != "ok":
        return f"the likelihood fails on stored outputs ({replayed.reason})"
    error = 2 * abs(replayed.log_likelihood - true.log_likelihood)
    chi2 = 2 * abs(true.log_likelihood)
    tolerance = factor * (_CHI2_TOLERANCE + _MISFIT_TOLERANCE * math.sqrt(chi2) + _ROUNDING * chi2)
    if error > tolerance:
        return f"stored outputs give a χ² that is off by {error:.2g}"
    for name, value in true.derived.items():
        slack = tolerance if name.startswith("chi2__") else 0
        again = replayed.derived.get(name, math.nan)
        if not np.isclose(again, value, _DERIVED_TOLERANCE, slack, equal_nan=True):
            return f"stored outputs give {name} = {again:.6g} in place of {value:.6g}"
    return None
