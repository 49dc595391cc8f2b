"""What every kind of input turns into: a parameter space and a true likelihood."""

import math
import re
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError
from client_ray.space.parameters import Space
from client_ray.space.workspace import is_installed

Status = Literal["ok", "undefined", "error", "crash", "timeout"]
Outputs = dict[str, Floats]
"""What one call of the slow theory code gave, as named arrays.

Names and shapes are the same at every point, and each number is a smooth function of the slow
parameters, so that it can be interpolated between calls.
"""
# MontePython marks a failure by -1e30, and likelihoods pass on multiples of that. So a round number
# of this size or more is a failure, whereas any other is a value, as found far from a peak.
_FAILURE_MARK = 1e20
# Differences of lower values would overflow.
_LOWEST_VALUE = -1e300
BUGS = (NameError, AttributeError, KeyError, TypeError, ImportError, SyntaxError)
"""Errors that come of a mistake in the code, and say nothing of the point. Cobaya's own list."""
MEND_IT = "An error of this kind is a mistake in the code or the input, not zero probability."


@dataclass(frozen=True)
class Evaluation:
    """The outcome of one true call. `log_likelihood` is NaN unless `status` is "ok"."""

    log_likelihood: float
    status: Status = "ok"
    reason: str = ""
    derived: dict[str, float] = field(default_factory=dict)
    ran_theory: bool = True
    seconds: float = 0.0
    outputs: Outputs | None = None
    """Of the slow theory code, if this call ran it, succeeded, and they could be recorded."""
    unrecorded: str = ""
    """Why such a call has no `outputs`, as a clause for the user."""
    fatal: str = ""
    """If this error is no verdict on the point and must end the run: what the user can do."""

    def unless_fatal(self) -> Self:
        """For whoever makes a true call, before it is stored."""
        if self.fatal:
            raise InputError(f"{self.reason}. {self.fatal}")
        return self


class Problem(ABC):
    """A true likelihood, loaded in this process."""

    space: Space
    notes: tuple[str, ...] = ()
    """What a user should know of how the input was taken, such as which CLASS was loaded."""

    @abstractmethod
    def evaluate(self, point: Floats) -> Evaluation:
        """Call the likelihood, without the prior, at `point` of shape (d,).

        A failure is returned, never raised. If only fast parameters differ from the previous
        call's, the slow theory code does not run.
        """

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        """As `evaluate`, with `outputs` in place of the slow theory code, which never runs."""
        return Evaluation(math.nan, "error", "this input has no theory code", ran_theory=False)


def outcome(log_likelihood: float, derived: dict[str, float] | None = None) -> Evaluation:
    """The Evaluation for a value that a likelihood returned."""
    is_round = math.isclose(log_likelihood, float(f"{log_likelihood:.3e}"), rel_tol=1e-12)
    if _LOWEST_VALUE < log_likelihood < _FAILURE_MARK and (
        log_likelihood > -_FAILURE_MARK or not is_round
    ):
        return Evaluation(log_likelihood, derived=derived or {})
    return Evaluation(math.nan, "undefined", f"the log-likelihood is {log_likelihood:g}")


def number(value: Any) -> float:
    """What a likelihood returned as a float; NaN if it is not one real number."""
    try:
        return float(np.asarray(value).item())
    except (TypeError, ValueError):
        return math.nan


def attempt(call: Callable[[], Evaluation]) -> Evaluation:
    """Time `call`, and turn whatever it raises into a failed Evaluation."""
    start = time.perf_counter()
    try:
        evaluation = call()
    except (Exception, SystemExit) as error:  # Some likelihoods give up with sys.exit.
        evaluation = Evaluation(math.nan, "error", describe(error))
    return replace(evaluation, seconds=time.perf_counter() - start)


def failure(error: BaseException, point: Mapping[str, float], advice: str) -> Evaluation:
    """The outcome of a call that raised `error` at `point`. With `advice`, it ends the run."""
    where = ", ".join(f"{name} = {value:.8g}" for name, value in point.items())
    fatal = advice and f"This was at {where}. {advice}"
    return Evaluation(math.nan, "error", describe(error), fatal=fatal)


def describe(error: BaseException) -> str:
    """An error of the user's code on one line. CLASS puts the cause last, so both ends stay."""
    # The pattern also takes out the warning sign that MontePython draws.
    text = re.sub(r"(\s|/\|\\|/_o_\\)+", " ", str(error)).strip()
    if len(text) > 1500:
        text = f"{text[:500]} ... {text[-1000:]}"
    kind = type(error).__name__
    if not text.replace(" ", "").startswith(kind):
        text = f"{kind}: {text}" if text else kind
    return text + _place(error)


def _place(error: BaseException) -> str:
    """The last line of the user's own code on the way to `error`."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        file, module = Path(frame.f_code.co_filename), frame.f_globals.get("__name__", "")
        if file.suffix == ".py" and not (is_installed(module) or module.startswith("client_ray")):
            name = f"{file.parent.name}/{file.name}" if file.stem == "__init__" else file.name
            return f" ({name}, line {line})"
    return ""
