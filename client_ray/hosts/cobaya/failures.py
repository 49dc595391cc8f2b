"""What becomes of an error in a Cobaya component: zero probability, or the end of the run.

Cobaya's rule holds. The difference is that the cause of a failed point is kept.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from cobaya.log import always_stop_exceptions
from cobaya.model import Model

from client_ray.hosts.cobaya.boltzmann import boltzmann
from client_ray.hosts.playback import Unplayable
from client_ray.hosts.problem import MEND_IT, Evaluation, failure

_AS_ASKED = (
    "`stop_at_error` is set. Turn it off and resume, if such a point is to have zero probability."
)
_OUT_OF_RANGE = "CAMBParamRangeError"


class Failed(BaseException):
    """A component's failure. It is no Exception, since Cobaya would catch that and drop it."""

    def __init__(self, name: str, error: BaseException | None = None, advice: str = "") -> None:
        self._name, self._error, self._advice = name, error, advice

    def outcome(self, point: Mapping[str, float]) -> Evaluation:
        if self._error is None:
            return Evaluation(math.nan, "undefined", f"{self._name}: rejected the point")
        if isinstance(self._error, Unplayable):
            return Evaluation(math.nan, "error", f"{self._name}: {self._error}")
        evaluation = failure(self._error, point, self._advice)
        return replace(evaluation, reason=f"{self._name}: {evaluation.reason}")


class Watch:
    """Notes which components calculate, and raises `Failed` for one that fails."""

    def __init__(self, model: Model) -> None:
        self.ran: list[Any] = []
        for component in model.components:
            component.calculate = self._watched(component, component.calculate)
        # Only with this do the wrappers of CLASS and CAMB pass on the code's own message.
        for theory in filter(boltzmann, model.theory.values()):
            for part in (theory, *theory._helpers.values()):
                part.stop_at_error = True

    def _watched(self, component: Any, calculate: Callable[..., Any]) -> Callable[..., Any]:
        name, stops = component.get_name(), component.stop_at_error

        def watched(*arguments: Any, **keywords: Any) -> Any:
            self.ran.append(component)
            try:
                result = calculate(*arguments, **keywords)
            except (Exception, SystemExit) as error:
                advice = MEND_IT if _always_stops(error) else _AS_ASKED if stops else ""
                raise Failed(name, error, advice) from None
            if result is False:
                raise Failed(name)
            return result

        return watched


def _always_stops(error: BaseException) -> bool:
    """CAMB's wrapper turns a parameter out of range into such an error only if it is to stop."""
    is_out_of_range = type(error.__context__).__name__ == _OUT_OF_RANGE
    return isinstance(error, always_stop_exceptions) and not is_out_of_range
