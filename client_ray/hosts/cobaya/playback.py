"""Record what a Cobaya model's slow theories give, and stand in for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

from cobaya.model import Model, as_requirement_list

from client_ray.hosts.cobaya.boltzmann import State, boltzmann
from client_ray.hosts.cobaya.own_theory import OwnTheory
from client_ray.hosts.cobaya.space import slow_inputs
from client_ray.hosts.packing import Packed, pack
from client_ray.hosts.playback import FIXED_THEORY, MOST_NUMBERS, NO_THEORY, Tape, Unplayable
from client_ray.hosts.problem import Outputs

_TAPE, _ASKED = "client_ray_tape", "client_ray_asked"
"""Keys in Cobaya's state, so that a call's Tape and the questions on it are cached with it."""


class Playback:
    """CLASS and CAMB are recorded by their state; any other theory by the answers that it gives.

    A replay never touches a slow theory's cache. The caches of all other components are emptied
    whenever what they were computed from changes.
    """

    def __init__(self, model: Model, slow: list[Any]) -> None:
        self._codes = {theory: boltzmann(theory) for theory in slow}
        self._others = [component for component in model.components if component not in slow]
        sampled = model.parameterization.sampled_params()
        self._is_sampled = not slow_inputs(model, slow).isdisjoint(sampled)
        self._owns = [OwnTheory(theory) for theory in slow]
        self._required = {own: _required(model, own, slow) for own in self._owns}
        self._played: Outputs | None = None
        self._packed = Packed({})
        self._states: dict[Any, State] = {}
        self._is_inside_theory = False
        for code in filter(None, self._codes.values()):
            code.remember_redshifts()
        for own in self._owns:
            theory, source = own.theory, own.theory.get_provider()
            theory.calculate = self._calculating(theory, theory.calculate)
            theory.check_cache_and_compute = self._computing(theory, theory.check_cache_and_compute)
            for name in own.getters:
                setattr(source, name, self._answering(own, name, getattr(source, name)))

    def play(self, outputs: Outputs | None) -> None:
        """From now on let `outputs` stand in for the slow theories; None lets those run again."""
        if outputs is self._played:
            return
        if outputs is not None:
            if not self._codes:
                raise Unplayable(NO_THEORY)
            packed = Packed(outputs)
            self._states = {theory: self._state(theory, outputs, packed) for theory in self._codes}
            self._packed = packed
        self._played = outputs
        for component in self._others:
            component._states.clear()

    def record(self) -> Outputs:
        """The outputs behind the true call that has just succeeded."""
        tapes = [theory.current_state[_TAPE] for theory in self._codes]
        for tape in tapes:
            tape.is_finished = True
        if not self._is_sampled:
            raise Unplayable(FIXED_THEORY if tapes else NO_THEORY)
        outputs = {name: array for tape in tapes for name, array in tape.finish().items()}
        for own in self._owns:
            asked = own.theory.current_state[_ASKED]
            for question in sorted(self._required[own] - asked):
                # Another point may use it. If it cannot be stored, the replay there will say so.
                with suppress(Exception):
                    more = outputs | own.record_unasked(*question)
                    if sum(array.size for array in more.values()) <= MOST_NUMBERS:
                        outputs = more
        return dict(sorted(outputs.items()))

    def _state(self, theory: Any, outputs: Outputs, packed: Packed) -> State:
        if code := self._codes[theory]:
            return code.restore(outputs, packed)
        labels = {name: f"{theory.get_name()}.{name}" for name in theory.output_params}
        if lacking := [label for label in labels.values() if label not in packed]:
            raise Unplayable(f"the stored outputs lack {lacking[0]}")
        return {"derived": {name: packed[label] for name, label in labels.items()}}

    def _calculating(self, theory: Any, calculate: Callable[..., Any]) -> Callable[..., Any]:
        def calculating(state: State, *arguments: Any, **keywords: Any) -> Any:
            with self._inside_theory():
                result = calculate(state, *arguments, **keywords)
                tape = state[_TAPE] = Tape()
                state[_ASKED] = set()
                if result is not False:
                    tape.add(lambda: self._record_state(theory, state))
            return result

        return calculating

    def _record_state(self, theory: Any, state: State) -> Outputs:
        if code := self._codes[theory]:
            return code.record(state)
        outputs: Outputs = {}
        for name in theory.output_params:
            outputs |= pack(f"{theory.get_name()}.{name}", state["derived"][name])
        return outputs

    def _computing(self, theory: Any, compute: Callable[..., bool]) -> Callable[..., bool]:
        def computing(values: dict[str, Any], *arguments: Any, **keywords: Any) -> bool:
            if self._played is None:
                with self._inside_theory():
                    return compute(values, *arguments, **keywords)
            theory._current_state = self._states[theory]
            theory._current_state["params"] = values
            return True

        return computing

    def _answering(
        self, own: OwnTheory, name: str, getter: Callable[..., Any]
    ) -> Callable[..., Any]:
        @wraps(getter)
        def answering(*arguments: Any, **keywords: Any) -> Any:
            if self._played is not None:
                return own.answer(name, arguments, keywords, self._packed)
            tape = getattr(own.theory, "_current_state", {}).get(_TAPE)
            if self._is_inside_theory or tape is None or tape.is_finished:
                return getter(*arguments, **keywords)
            with self._inside_theory():
                answer = getter(*arguments, **keywords)
            tape.add(lambda: own.record(name, arguments, keywords, answer))
            subject = arguments[:1] if name in ("get_param", "get_result") else ()
            own.theory.current_state[_ASKED].add((name, tuple(map(str, subject))))
            return answer

        return answering

    @contextmanager
    def _inside_theory(self) -> Iterator[None]:
        """What slow theories ask of themselves and of each other is not needed in a replay."""
        before, self._is_inside_theory = self._is_inside_theory, True
        try:
            yield
        finally:
            self._is_inside_theory = before


def _required(model: Model, own: OwnTheory, slow: list[Any]) -> set[tuple[str, tuple[str, ...]]]:
    """The questions that replayed components have said they may put to a slow theory."""
    names = {requirement.name for requirement in model._must_provide[own.theory]}
    names -= set(own.theory.output_params)  # These are always recorded.
    if any(own.theory in model._dependencies[theory] for theory in slow):
        # Cobaya does not keep who required what.
        names &= {
            requirement.name
            for component in model.components
            if component not in slow
            for requirement in as_requirement_list(component.get_requirements() or [])
        }
    return {question for question in map(own.question, names) if question[0] in own.getters}
