"""Whether a likelihood still gives what was stored, within its own noise from call to call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.problem import Evaluation

# Differences are in units of `StoredCall.scales`, which are about the posterior's σ.
_SAME = 1e-4
"""A first repeat that is this close settles the matter."""
_HARMLESS = 5e-3
"""At every stored call, a difference this small cannot move an interval."""
_NOISE = 2.5
"""A difference of so many times the noise needs no further round."""
_CHANGE = {2: 640, 3: 32, 4: 13, 5: 8.6, 6: 6.9, 7: 6.0, 8: 4.0}
"""Times the noise, by the rounds made: Student's t at 0.1%, and at 0.5% for the last word.

A round is one degree of freedom, since noise that is drawn at loading is shared by its calls.
"""
_ROUNDS_TO_FAIL = 3

LOG_LIKELIHOOD = "the log-likelihood"
Quantities = dict[str, Floats]


@dataclass(frozen=True)
class StoredCall:
    number: int
    point: Floats
    nudge: Floats
    """A step too small to matter. It gets past a cache, and changes the rounding as another
    processor would."""
    values: Quantities
    scales: Quantities
    """For each of `values`, a difference that would certainly matter."""


@dataclass(frozen=True)
class Finding:
    calls: int
    difference: str | None = None
    """What is no longer as it was stored, as a clause."""


def quantities(evaluation: Evaluation) -> Quantities:
    """All that a call gives, by the names that a message uses."""
    numbers = {LOG_LIKELIHOOD: evaluation.log_likelihood, **evaluation.derived}
    arrays = {f"the output {name}": array for name, array in (evaluation.outputs or {}).items()}
    return {name: np.asarray(value, float) for name, value in (numbers | arrays).items()}


def repeat(
    stored: Sequence[StoredCall],
    evaluate: Callable[[Floats], Evaluation],
    reload: Callable[[], None],
    each: bool = False,
) -> Finding:
    """One call if the first of `stored` comes back as it was. Else, or with `each`, all in rounds.

    Each round has a new process and another order, so that the scatter between rounds holds all
    that does not depend on the point: seeds, the calls that came before, and rounding.
    """
    repeats: list[list[Evaluation]] = [[] for _ in stored]
    for done in range(max(_CHANGE)):
        reload()
        for index in np.roll(np.arange(len(stored)), -done).tolist():
            call = stored[index]
            repeats[index].append(evaluate(call.point + done * call.nudge))
            if done == index == 0 and not each and _is_within(_SAME, call, repeats[0][0]):
                return Finding(1)
        is_settled, difference = _judge(stored, repeats, done + 1)
        if is_settled:
            break
    return Finding(sum(map(len, repeats)), difference)


def _judge(
    stored: Sequence[StoredCall], repeats: list[list[Evaluation]], rounds: int
) -> tuple[bool, str | None]:
    """Whether more rounds are needless, and the difference if there is one."""
    answers = [[one for one in again if one.status == "ok"] for again in repeats]
    for call, again, answered in zip(stored, repeats, answers, strict=True):
        if not answered:
            failure = f"call {call.number} worked, and now fails: {again[-1].reason}"
            return rounds >= _ROUNDS_TO_FAIL, failure
    offsets = [[_offsets(c, one) for one in a] for c, a in zip(stored, answers, strict=True)]
    ratios = {}
    for name in dict.fromkeys(name for call in stored for name in call.values):
        found = [np.array([one[name] for one in again if name in one]) for again in offsets]
        if any(len(rows) and _rms(rows.mean(axis=0)) > _HARMLESS for rows in found):
            ratios[name] = _over_noise([rows for rows in found if len(rows)])
    if all(ratio <= _NOISE for ratio in ratios.values()):
        return True, None
    for name, ratio in ratios.items():
        if rounds in _CHANGE and ratio > _CHANGE[rounds]:
            return True, _described(name, stored, answers)
    return False, None


def _is_within(tolerance: float, call: StoredCall, again: Evaluation) -> bool:
    return again.status == "ok" and all(
        _rms(offset) <= tolerance for offset in _offsets(call, again).values()
    )


def _offsets(call: StoredCall, again: Evaluation) -> Quantities:
    """Outputs that are now recorded in another layout are left to the log-likelihood."""
    now = quantities(again)
    with np.errstate(all="ignore"):
        offsets = {
            name: (now[name] - value) / call.scales[name]
            for name, value in call.values.items()
            if name in now and now[name].shape == value.shape and value.size
        }
    # What is no longer a number is far off.
    return {name: np.nan_to_num(x, nan=1e100).clip(-1e100, 1e100) for name, x in offsets.items()}


def _over_noise(offsets: list[Floats]) -> float:
    """Each array has a row for each repeat of one call. The stored value is one more draw."""
    means = [_rms(rows.mean(axis=0)) ** 2 / (1 + 1 / len(rows)) for rows in offsets]
    variances = [np.mean(rows.var(axis=0, ddof=1)) for rows in offsets if len(rows) > 1]
    noise = np.mean(variances) if variances else 0.0
    return float(np.sqrt(np.mean(means) / noise)) if noise else np.inf


def _described(name: str, stored: Sequence[StoredCall], answers: list[list[Evaluation]]) -> str:
    """The number that is furthest off."""
    pairs = [(c, one) for c, again in zip(stored, answers, strict=True) for one in again]
    call, again = max(pairs, key=lambda pair: _rms(_offsets(*pair).get(name, np.zeros(1))))
    worst = np.argmax(np.abs(_offsets(call, again)[name]))
    before, now = call.values[name].flat[worst], quantities(again)[name].flat[worst]
    subject = name.partition(" :: ")[0]
    return f"in call {call.number}, {subject} was {before:.8g}, and is now {now:.8g}"


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
