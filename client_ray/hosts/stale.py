"""Keep a likelihood that caches its work by the parameters from giving a stale answer.

In a true call the slow parameters decide the outputs, so such a cache is right. Replays bring
other outputs with the same parameters, and would also leave theirs behind for a later true call.
"""

from collections.abc import Callable

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.problem import Evaluation, Outputs
from client_ray.space.parameters import Space

_NUDGE = 4e-15
"""Relative, for each new set of outputs: a few roundings' worth, which no likelihood feels."""
_NEAR = 0.1
"""In widths. A cache with a tolerance may take points as near as this for the same."""
_TEST_CHANGE = 1e-5
"""The most, of any output. Single precision sees it, and stored whole numbers stay whole."""


class CacheGuard:
    """Looks for such a cache at the first replay, and leaves a likelihood without one alone.

    Otherwise each set of outputs gets slow parameters of its own, in their last digits, and a
    replay elsewhere comes between two calls that are close.
    """

    def __init__(self, space: Space, replay: Callable[[Floats, Outputs], Evaluation]) -> None:
        self._replay = replay
        self._lower, self._upper, self._widths = space.lower, space.upper, space.widths
        self._is_slow = ~space.fast
        self._may_cache, self._is_tested = True, False
        self._last_point = np.full(space.dimension, np.inf)
        self._last_outputs: Outputs | None = None
        self._changes = 0

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        point = np.array(point, float)
        if not self._may_cache:
            return self._replay(point, outputs)
        evaluation = self._afresh(point, outputs)
        if evaluation.status == "ok" and not self._is_tested:
            self._may_cache, self._is_tested = self._is_stale(point, outputs, evaluation), True
        return evaluation

    def before_true_call(self, point: Floats) -> None:
        if self._may_cache:
            self._change_to(np.array(point, float), None)

    def _is_stale(self, point: Floats, outputs: Outputs, last: Evaluation) -> bool:
        rng = np.random.default_rng(0)  # A common factor would cancel in a ratio.
        changed: Outputs = {
            k: x * (1 + _TEST_CHANGE * rng.random(x.shape)) for k, x in outputs.items()
        }
        at_once = self._replay(self._nudged(point), changed).log_likelihood
        right = self._afresh(point, changed).log_likelihood
        slack = 1e-6 * abs(right - last.log_likelihood) + 1e-12 * abs(right)
        return not abs(at_once - right) <= slack  # A failure proves nothing.

    def _afresh(self, point: Floats, outputs: Outputs) -> Evaluation:
        self._change_to(point, outputs)
        return self._replay(self._nudged(point), outputs)

    def _change_to(self, point: Floats, outputs: Outputs | None) -> None:
        if outputs is not self._last_outputs:
            self._changes += 1
            distance = (np.abs(point - self._last_point) / self._widths)[self._is_slow]
            if (distance < _NEAR).all():
                room = np.maximum(self._upper - point, point - self._lower)
                elsewhere = self._moved(point, np.minimum(self._widths, room / 2))
                self._replay(self._nudged(elsewhere), outputs or self._last_outputs or {})
        self._last_point, self._last_outputs = point, outputs

    def _nudged(self, point: Floats) -> Floats:
        return self._moved(point, self._changes * _NUDGE * (np.abs(point) + self._widths))

    def _moved(self, point: Floats, steps: Floats) -> Floats:
        """The slow parameters, towards their further bounds."""
        signs = np.where(self._upper - point >= point - self._lower, 1, -1)
        return point + signs * steps * self._is_slow
