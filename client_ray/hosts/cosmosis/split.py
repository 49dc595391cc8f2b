"""Where to cut a pipeline into slow and fast modules, and what crosses the cut."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.hosts.cosmosis.pipeline import (
    Accesses,
    Key,
    ModuleFailed,
    Pipeline,
    accesses,
    contents,
)
from client_ray.hosts.problem import describe
from client_ray.hosts.timing import TIMED_POINTS, stopwatch, trial_points
from client_ray.space.record import Record

_FAST_SHARE = 0.2
"""Of a call's time, the most that the fast modules take together."""


class Split(Record):
    slow: tuple[str, ...]
    """The first modules. The others are fast, and there may be none."""
    seconds: tuple[float, ...]
    """Of every module."""
    inputs: tuple[Key, ...]
    """The parameters, sampled or fixed, that the slow modules read."""
    recorded: tuple[Key, ...]
    """What the slow modules write and the fast ones, or the chains, need."""
    unneeded: tuple[Key, ...]
    """The rest of what they write. A fast module may still ask whether it is there."""
    deleted: tuple[Key, ...] = ()
    """The parameters that they take out of the block, as by renaming a section."""
    likelihoods: tuple[str, ...]
    extra_output: tuple[Key, ...]
    not_given: tuple[Key, ...]
    """What `extra_output` lists but no module gives as a number."""


@dataclass
class _Trial:
    seconds: list[float]
    steps: list[Accesses]
    """One for each module, and a last for reading the results."""
    held: list[set[Key]]
    """What the block holds before each module, and after the last."""
    likelihoods: list[str]
    extra_output: dict[Key, float]


def find_split(pipeline: Pipeline, earlier_slow: Sequence[str] = ()) -> Split:
    """Time the modules. A pipeline that begins with an earlier run's slow ones keeps that cut."""
    trials = _trials(pipeline)
    seconds = np.min([trial.seconds for trial in trials], axis=0)
    steps = [_joined(same) for same in zip(*(trial.steps for trial in trials), strict=True)]
    cut = _named_cut(pipeline)
    if cut is None and earlier_slow and pipeline.modules[: len(earlier_slow)] == [*earlier_slow]:
        cut = len(earlier_slow)
    if cut is None:
        cut = choose_cut(seconds, steps, set(pipeline.sampled))
    slow, fast = _joined(steps[:cut]), _joined(steps[cut:])
    held = {key for trial in trials for key in trial.held[cut]}
    made, needed = (slow.written | slow.replaced) & held, fast.read | fast.replaced
    extras = [key for key in trials[0].extra_output if key not in pipeline.sampled]
    given = [key for key in extras if any(math.isfinite(t.extra_output[key]) for t in trials)]
    return Split(
        slow=tuple(pipeline.modules[:cut]),
        seconds=tuple(seconds.tolist()),
        inputs=tuple(sorted(slow.read & {*pipeline.sampled, *pipeline.fixed})),
        recorded=tuple(sorted(made & needed)),
        unneeded=tuple(sorted(made - needed)),
        deleted=tuple(sorted(trials[0].held[0] - held)),
        likelihoods=tuple(trials[0].likelihoods),
        extra_output=tuple(given),
        not_given=tuple(key for key in extras if key not in given),
    )


def choose_cut(seconds: Floats, steps: Sequence[Accesses], sampled: set[Key]) -> int:
    """The number of slow modules: as few as leave a cheap rest, for few slow parameters."""
    rest = np.append(np.cumsum(seconds[::-1])[::-1], 0)
    cut = max(1, int(np.argmax(rest <= _FAST_SHARE * rest[0])))
    fast = sampled - _joined(steps[:cut]).read
    # A later module that outweighs all after it is slow too, if no parameter becomes slow by that.
    for position in range(cut, len(seconds)):
        step = steps[position]
        if step.read & fast or any(section == "likelihoods" for section, _ in step.written):
            break
        if seconds[position] > rest[position + 1]:
            cut = position + 1
    return cut


def _named_cut(pipeline: Pipeline) -> int | None:
    """As in CosmoSIS, `first_fast_module` counts only with `fast_slow = T`."""
    first = pipeline.options.get("pipeline", "first_fast_module", fallback="")
    if not (first and pipeline.options.getboolean("pipeline", "fast_slow", fallback=False)):
        return None
    if first not in pipeline.modules:
        hint = suggest(first, pipeline.modules)
        raise InputError(f"[pipeline] first_fast_module: there is no module '{first}'. {hint}")
    return pipeline.modules.index(first)


def _trials(pipeline: Pipeline) -> list[_Trial]:
    trials, causes = [], []
    for point in trial_points(pipeline.space()):
        try:
            with pipeline.running():
                trials.append(_trial(pipeline, point))
        except InputError:
            raise
        except ModuleFailed as error:
            printed = " ".join(pipeline.printed.getvalue().split())[-300:]
            causes.append(f"{error}, after printing: {printed}" if printed else str(error))
        except (Exception, SystemExit) as error:
            causes.append(f"{pipeline.current}: {describe(error)}")
        if len(trials) == TIMED_POINTS:
            break
    if not trials:
        raise InputError(
            f"the pipeline failed at all {len(causes)} points tried near the start. "
            f"At the first: {causes[0]}"
        )
    return trials


def _trial(pipeline: Pipeline, point: Floats) -> _Trial:
    block: Any = pipeline.start(point)
    seconds: list[float] = []
    steps, held = [], [contents(block)]
    for position in range(len(pipeline.modules)):
        since = block.get_log_count()
        with stopwatch(seconds.append):
            pipeline.run(block, [position])
        steps.append(accesses(block, since, held[-1]))
        held.append(contents(block))
    since, names = block.get_log_count(), pipeline.likelihood_names(block)
    if not names:
        raise InputError("the pipeline gives no likelihood.")
    for name in names:
        if not block.has_value("likelihoods", f"{name}_like"):
            raise InputError(f"[pipeline] likelihoods: no module gives '{name}_like'.")
    extra_output = pipeline.extra_output(block)
    steps.append(accesses(block, since, held[-1]))
    steps[-1].read |= {("likelihoods", f"{name}_like") for name in names}
    return _Trial(seconds, steps, held, names, extra_output)


def _joined(steps: Sequence[Accesses]) -> Accesses:
    return Accesses(
        read={key for step in steps for key in step.read},
        replaced={key for step in steps for key in step.replaced},
        written={key for step in steps for key in step.written},
    )
