"""The getters of a theory that is neither CLASS nor CAMB, to and from outputs.

An answer is stored under its question, so the theory may keep its results wherever it likes. A
getter that takes arguments or returns an object is first tried on a twin of the theory that has
never run. If that works, the entries of the state that it reads are stored, and then any
arguments can be replayed.
"""

import contextlib
import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from cobaya.theories.cosmo import BoltzmannBase

from client_ray.hosts.cobaya.boltzmann import boltzmann
from client_ray.hosts.packing import Packed, digest, pack
from client_ray.hosts.playback import MOST_NUMBERS, Unplayable
from client_ray.hosts.problem import Outputs

_SMALL_STATE_NUMBERS = 30_000
"""Behind one answer. A larger table is stored only if the question may move with the parameters."""
_MOST_ATTRIBUTE_NUMBERS = 1_000_000
"""In an array that the twin gets a copy of."""
_INPUT_KEYS = ("params", "dependency_params")
"""Of the state. From these a twin would do the slow work."""


class OwnTheory:
    def __init__(self, theory: Any) -> None:
        self.theory, self.getters = theory, _getters(theory)
        self._name, self._class = theory.get_name(), type(theory.get_provider())
        self._attributes: dict[str, Any] = {}
        for name, value in vars(theory.get_provider()).items():
            with contextlib.suppress(TypeError):
                self._attributes[name] = _plain_copy(value)
        self._replaying: tuple[Packed, Any] | None = None

    def record(self, getter: str, given: Any, keywords: Any, answer: Any) -> Outputs:
        """Call it while the theory still holds the point of this answer."""
        direct, failure = None, None
        try:
            direct = pack(self._label(getter, given, keywords), answer)
        except Unplayable as error:
            failure = error
        if direct and not keywords and len(given) <= (getter in ("get_param", "get_result")):
            return direct
        entries: Outputs = {}

        def entry(key: Any) -> Any:
            if key in _INPUT_KEYS:
                raise KeyError(key)
            entries.update(pack(self._entry_label(key), self.theory.current_state[key]))
            return Packed(entries)[self._entry_label(key)]

        with contextlib.suppress(Exception):
            again = getattr(self._twin(entry), getter)(*given, **keywords)
            size = sum(array.size for array in entries.values())
            limit = (
                _SMALL_STATE_NUMBERS if direct and _is_discrete((given, keywords)) else MOST_NUMBERS
            )
            if 0 < size <= limit and _is_same(answer, again):
                return entries
        if failure:
            raise failure
        return direct or {}

    def question(self, requirement: str) -> tuple[str, tuple[str, ...]]:
        """The getter by which Cobaya provides `requirement`, and its first argument."""
        if f"get_{requirement}" in self.getters:
            return f"get_{requirement}", ()
        is_result = requirement in self.theory.get_can_provide()
        return "get_result" if is_result else "get_param", (requirement,)

    def record_unasked(self, getter: str, given: tuple[str, ...]) -> Outputs:
        """What `record` would give, for a requirement that nothing has used at this point."""
        source, state = self.theory.get_provider(), self.theory.current_state
        method = getattr(self._class, getter)
        try:
            inspect.signature(method).bind(source, *given)
        except TypeError:
            # Its arguments are unknown, so the entries of the state that it names are taken.
            named = {getter.removeprefix("get_"), *inspect.unwrap(method).__code__.co_consts}
            keys = [key for key in state if key in named and key not in _INPUT_KEYS]
            entries = (pack(self._entry_label(key), state[key]) for key in keys)
            return {name: array for entry in entries for name, array in entry.items()}
        return self.record(getter, given, {}, method(source, *given))

    def answer(self, getter: str, given: Any, keywords: Any, packed: Packed) -> Any:
        with contextlib.suppress(Unplayable, KeyError):
            return packed[self._label(getter, given, keywords)]
        if self._replaying is None or self._replaying[0] is not packed:
            self._replaying = packed, self._twin(lambda key: self._stored_entry(key, packed))
        try:
            return getattr(self._replaying[1], getter)(*given, **keywords)
        except (AttributeError, Unplayable):
            raise Unplayable(
                f"{self._name}.{getter} was not asked in this way before, and needs more than "
                f"the theory's state, or over {MOST_NUMBERS:,} numbers of it"
            ) from None

    def _label(self, getter: str, given: Any, keywords: Any) -> str:
        if getter == "get_param" and len(given) == 1:
            return f"{self._name}.{given[0]}"
        subject = f"({given[0]})" if getter == "get_result" and given else ""
        mark = f" {digest((given, keywords))}" if keywords or len(given) > bool(subject) else ""
        return f"{self._name}.{getter}{subject}{mark}"

    def _entry_label(self, key: Any) -> str:
        return f"{self._name}.state[{key!r}]"

    def _stored_entry(self, key: Any, packed: Packed) -> Any:
        if self._entry_label(key) not in packed:
            raise Unplayable
        return packed[self._entry_label(key)]

    def _twin(self, entry: Callable[[Any], Any]) -> Any:
        twin = object.__new__(self._class)
        vars(twin).update(_plain_copy(self._attributes), _current_state=_LazyState(entry))
        return twin


class _LazyState(dict[Any, Any]):
    def __init__(self, entry: Callable[[Any], Any]) -> None:
        self._entry = entry

    def __missing__(self, key: Any) -> Any:
        return self.setdefault(key, self._entry(key))


def _getters(theory: Any) -> set[str]:
    """Those that are recorded by their answers."""
    source, code = theory.get_provider(), boltzmann(theory)
    names = {f"get_{name}" for name in theory.get_can_provide_methods()}
    names |= {"get_param", "get_result"}
    # Cobaya builds this object from `get_Pk_grid`, which can be stored.
    if getattr(type(source), "get_Pk_interpolator", None) is BoltzmannBase.get_Pk_interpolator:
        names.discard("get_Pk_interpolator")
    return {name for name in names if hasattr(source, name)} - (code.getters() if code else set())


def _is_discrete(value: Any) -> bool:
    """Whether arguments hold only choices, such as a name or the number of a bin."""
    if isinstance(value, dict | list | tuple):
        return all(map(_is_discrete, value.values() if isinstance(value, dict) else value))
    return value is None or isinstance(value, str | Integral)


def _plain_copy(value: Any) -> Any:
    """TypeError for an object, which might reach the theory's memory of its last call."""
    if type(value) is dict:
        return {key: _plain_copy(item) for key, item in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(map(_plain_copy, value))
    if isinstance(value, np.ndarray) and value.size <= _MOST_ATTRIBUTE_NUMBERS:
        if value.flags.writeable:  # Once it is read-only, twins can share it.
            value = value.copy()
            value.flags.writeable = False
        return value
    if value is None or isinstance(value, str | int | float | complex | np.generic):
        return value
    raise TypeError


def _is_same(answer: Any, again: Any) -> bool:
    try:
        one, other = pack("", answer), pack("", again)
    except Unplayable:  # Objects cannot be compared here; the replayed likelihood will tell.
        return type(answer) is type(again) and not hasattr(answer, "__array__")
    return one.keys() == other.keys() and all(np.allclose(one[k], other[k], 1e-10, 0) for k in one)
