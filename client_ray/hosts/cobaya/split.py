"""Which theories of a Cobaya model are slow and recorded, and which run in every replay."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any
from unittest.mock import patch

from cobaya.model import Model

from client_ray.arrays import Floats
from client_ray.hosts.cobaya.boltzmann import boltzmann
from client_ray.hosts.cobaya.own_theory import OwnTheory
from client_ray.hosts.cobaya.space import model_space, slow_inputs
from client_ray.hosts.playback import COST_SHARE, MOST_NUMBERS, Unplayable
from client_ray.hosts.timing import TIMED_POINTS, stopwatch, trial_points
from client_ray.space.record import Record

_FAST_SHARE = 0.1
"""Of the costliest theory's time, the most that another may take for its parameters to be fast."""
_FREE_SHARE = 0.01
"""Below this a theory is replayed even if no parameter is fast by that, since a replay is exact."""
_LEAST_SECONDS = 0.01
"""If no theory takes as long, noise would decide."""
_DECLARED_RATIO = 100


class Split(Record):
    slow: tuple[str, ...]
    seconds: dict[str, float] = {}
    """Of each theory, if they were timed."""

    def theories(self, model: Model) -> list[Any]:
        return [theory for name, theory in model.theory.items() if name in self.slow]


def declared_split(model: Model) -> Split:
    """Every theory is slow, except one that declares itself far faster than another."""
    speeds = {name: getattr(theory, "speed", -1) or -1 for name, theory in model.theory.items()}
    slowest = min((speed for speed in speeds.values() if speed > 0), default=math.inf)
    return Split(slow=tuple(name for name in speeds if speeds[name] < _DECLARED_RATIO * slowest))


def find_split(model: Model) -> Split:
    """Time the components near the start. Declared speeds decide only if that shows nothing."""
    space, trials = model_space(model, [], None), []
    owns = [OwnTheory(theory) for theory in model.theory.values()]
    for point in trial_points(space):
        if math.isfinite(space.log_prior(point[None])[0]):
            with contextlib.suppress(Exception, SystemExit):  # The Evaluators will name the cause.
                trials.append(_Trial(model, owns, point))
        if len(trials) == TIMED_POINTS:
            break
    seconds = {c: min((t.seconds[c] for t in trials), default=0) for c in model.components}
    if max(seconds[theory] for theory in model.theory.values()) < _LEAST_SECONDS:
        return declared_split(model)
    slow = _slow_theories(model, seconds, {pair for t in trials for pair in t.unstorable})
    return Split(
        slow=tuple(name for name, theory in model.theory.items() if theory in slow),
        seconds={name: seconds[theory] for name, theory in model.theory.items()},
    )


def _slow_theories(
    model: Model, seconds: dict[Any, float], unstorable: set[tuple[Any, Any]]
) -> list[Any]:
    """`unstorable` pairs a component with a theory that gives it what cannot be stored."""
    theories = [c for c in model._component_order if c in model.theory.values()]
    costliest = max(seconds[theory] for theory in theories)
    likelihoods = sum(seconds[likelihood] for likelihood in model.likelihood.values())
    awkward = {theory for asker, theory in unstorable if asker not in theories}
    slow = [
        theory
        for theory in theories
        if boltzmann(theory)
        or seconds[theory] > (COST_SHARE if theory in awkward else _FAST_SHARE) * costliest
    ]
    # CAMB is two theories, and its outputs are read from both.
    slow += [helper for theory in slow for helper in theory._helpers.values()]
    sampled = set(model.parameterization.sampled_params())
    for theory in theories:  # Each comes after those that it asks.
        needs_the_code = any((theory, other) in unstorable for other in slow)
        is_costly = seconds[theory] > max(_FREE_SHARE * costliest, likelihoods, _LEAST_SECONDS)
        own_inputs = (slow_inputs(model, [theory]) - slow_inputs(model, slow)) & sampled
        if needs_the_code or (is_costly and not own_inputs and theory not in awkward):
            slow.append(theory)
    return slow


class _Trial:
    """One call of the model that works: what each component costs, and what it is given."""

    def __init__(self, model: Model, owns: list[OwnTheory], point: Floats) -> None:
        self.seconds: dict[Any, float] = defaultdict(float)
        self.unstorable: set[tuple[Any, Any]] = set()
        self._running: Any = None
        self._answers: list[tuple[Any, OwnTheory, tuple[Any, ...]]] = []
        with contextlib.ExitStack() as patches:
            for target, name, wrapper in self._wrappers(model, owns):
                patches.enter_context(patch.object(target, name, wrapper))
            if not math.isfinite(sum(model.loglikes(point, cached=False)[0])):
                raise ValueError("the likelihood is zero")
        for asker, own, answer in self._answers:
            try:
                size = sum(array.size for array in own.record(*answer).values())
            except Unplayable:
                size = MOST_NUMBERS + 1
            if size > MOST_NUMBERS:
                self.unstorable.add((asker, own.theory))

    def _wrappers(
        self, model: Model, owns: list[OwnTheory]
    ) -> Iterator[tuple[Any, str, Callable[..., Any]]]:
        for component in model.components:
            yield component, "calculate", self._charged_to(component)(component.calculate)
        for own in owns:
            source = own.theory.get_provider()
            for name in own.getters:
                yield source, name, self._heard(own, name, getattr(source, name))

    @contextlib.contextmanager
    def _charged_to(self, component: Any) -> Iterator[None]:
        """A theory may do its work only when it is asked, during another's turn."""

        def charge(seconds: float) -> None:
            self.seconds[component] += seconds
            self.seconds[asker] -= seconds

        asker, self._running = self._running, component
        try:
            with stopwatch(charge):
                yield
        finally:
            self._running = asker

    def _heard(self, own: OwnTheory, name: str, getter: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(getter)
        def heard(*arguments: Any, **keywords: Any) -> Any:
            with self._charged_to(own.theory):
                answer = getter(*arguments, **keywords)
            if self._running is not own.theory:
                self._answers.append((self._running, own, (name, arguments, keywords, answer)))
            return answer

        return heard
