"""A CosmoSIS pipeline as a Problem. Its outputs are the data block after the slow modules."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.cosmosis.parameters import column_name, label
from client_ray.hosts.cosmosis.pipeline import Key, ModuleFailed, Pipeline, accesses, contents
from client_ray.hosts.cosmosis.split import Split, find_split
from client_ray.hosts.names import chain_name, plain_label
from client_ray.hosts.packing import Packed, pack
from client_ray.hosts.playback import Unplayable, with_outputs
from client_ray.hosts.problem import (
    BUGS,
    MEND_IT,
    Evaluation,
    Outputs,
    Problem,
    attempt,
    failure,
    number,
    outcome,
)
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.stale import CacheGuard
from client_ray.hosts.tables import Covariance
from client_ray.space.parameters import Derived, Space

_NOT_STORED = "not stored"
"""Stands in a replay for what the fast modules were never seen to read."""


@dataclass(frozen=True)
class _SlowCall:
    point: Floats
    block: Any
    read: set[Key]
    made: set[Key]


class CosmosisProblem(Problem):
    def __init__(self, pipeline: Pipeline, split: Split) -> None:
        self._pipeline, self._split = pipeline, split
        self._slow_modules = range(len(split.slow))
        self._fast_modules = range(len(split.slow), len(pipeline.modules))
        self._last: _SlowCall | None = None
        self._needed: set[Key] = set()
        self.space = _space(pipeline, split)
        self.notes = _notes(pipeline, split)
        self._guard = CacheGuard(self.space, partial(self._attempt, self._replay))

    def evaluate(self, point: Floats) -> Evaluation:
        point = np.array(point, float)
        self._guard.before_true_call(point)
        ran_theory = not self._slow_call_holds(point)
        evaluation = self._attempt(self._evaluate, point, ran_theory)
        return with_outputs(replace(evaluation, ran_theory=ran_theory), self._record)

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        return replace(self._guard.replay(point, outputs), ran_theory=False, fatal="")

    def _slow_call_holds(self, point: Floats) -> bool:
        """By what the last slow call did read, since a module may read a value only at times."""
        if self._last is None or not self.space.fast.any():
            return False
        read = np.array([key in self._last.read for key in self._pipeline.sampled])
        return not ((point != self._last.point) & (read | ~self.space.fast)).any()

    def _attempt(self, call: Callable[..., Evaluation], point: Floats, how: Any) -> Evaluation:
        def guarded() -> Evaluation:
            try:
                return call(point, how)
            except ModuleFailed as error:
                return Evaluation(math.nan, "undefined", str(error))
            except Unplayable as error:
                return Evaluation(math.nan, "error", str(error))
            except BUGS as error:
                return failure(error, dict(zip(self.space.names, point, strict=True)), MEND_IT)

        self._pipeline.current = ""
        with self._pipeline.running():
            evaluation = attempt(guarded)
        if evaluation.status == "error" and (module := self._pipeline.current):
            return replace(evaluation, reason=f"{module}: {evaluation.reason}")
        return evaluation

    def _evaluate(self, point: Floats, run_slow: bool) -> Evaluation:
        if run_slow:
            self._last, block = None, self._pipeline.start(point)
            since, held = block.get_log_count(), contents(block)
            self._pipeline.run(block, self._slow_modules)
            used = accesses(block, since, held)
            made = (used.written | used.replaced) & contents(block)
            self._last = _SlowCall(point, block, used.read, made)
        assert self._last is not None
        block = self._last.block.clone()
        for key, value in zip(self._pipeline.sampled, point.tolist(), strict=True):
            if key not in self._last.made and block.has_value(*key):
                block[key] = value
        return self._finish(block, self._last.made)

    def _replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        block, stored = self._pipeline.start(point), Packed(outputs)
        for section in {section for section, _ in self._split.deleted}:
            kept = {key: block[key] for key in block.keys(section)}
            block._delete_section(section)  # There is no way to delete one entry.
            for key in kept.keys() - set(self._split.deleted):
                block[key] = kept[key]
        for key in self._split.recorded:
            if (name := column_name(*key)) not in stored:
                raise Unplayable(f"the stored outputs lack {name}")
            value = stored[name]
            block[key] = value.item() if isinstance(value, np.generic) else value
        for key in self._split.unneeded:
            if not block.has_value(*key):
                block[key] = _NOT_STORED
        try:
            return self._finish(block, {*self._split.recorded, *self._split.unneeded})
        finally:  # Whether or not the modules took the stand-in for a value.
            self._refuse_unrecorded(set(self._split.unneeded))

    def _finish(self, block: Any, made: set[Key]) -> Evaluation:
        """Run the fast modules on what the slow ones have `made`, and read the results."""
        since = block.get_log_count()
        try:
            self._pipeline.run(block, self._fast_modules)
            extra = self._pipeline.extra_output(block)
            terms = {
                name: outcome(number(block["likelihoods", f"{name}_like"]))
                for name in self._split.likelihoods
            }
        finally:
            used = accesses(block, since, made)
            self._needed = used.read | used.replaced
        derived = {column_name(*key): extra[key] for key in self._split.extra_output}
        for name, term in terms.items():
            if term.status != "ok":
                return replace(term, reason=f"{name}: {term.reason}")
            derived[_chi2_name(name)] = -2 * term.log_likelihood
        return outcome(sum(term.log_likelihood for term in terms.values()), derived)

    def _record(self) -> Outputs:
        assert self._last is not None
        if not self.space.theory_keys:
            raise Unplayable("the pipeline has no slow modules with fast ones after them")
        if late := (self._last.read & set(self._pipeline.sampled)) - set(self._split.inputs):
            raise Unplayable(f"a slow module reads {column_name(*min(late))} only at some points")
        self._refuse_unrecorded(self._last.made - set(self._split.recorded))
        outputs: Outputs = {}
        for key in self._split.recorded:
            if self._last.block.has_value(*key):
                value = self._last.block[key]
                is_text = isinstance(value, np.ndarray) and value.dtype.kind == "U"
                outputs |= pack(column_name(*key), value.tolist() if is_text else value)
        return outputs

    def _refuse_unrecorded(self, unrecorded: set[Key]) -> None:
        if late := self._needed & unrecorded:
            raise Unplayable(f"a fast module reads {column_name(*min(late))} only at some points")


def build(spec: ProblemSpec, scratch: Path) -> CosmosisProblem:
    pipeline = Pipeline(spec, scratch)
    known = spec.options.get("split")
    problem = CosmosisProblem(pipeline, Split(**known) if known else find_split(pipeline))
    if "covariance" in spec.options:
        problem.space = Covariance(**spec.options["covariance"]).seed(problem.space)
    return problem


def _chi2_name(likelihood: str) -> str:
    return chain_name(f"chi2__{likelihood}")


def _space(pipeline: Pipeline, split: Split) -> Space:
    space = pipeline.space()
    slow = [key in split.inputs for key in pipeline.sampled]
    is_cut = any(slow) and len(split.slow) < len(pipeline.modules)
    parameters = [
        parameter.model_copy(update={"fast": is_cut and not is_slow})
        for parameter, is_slow in zip(space.parameters, slow, strict=True)
    ]
    derived = [Derived(name=column_name(*key), label=label(*key)) for key in split.extra_output]
    derived += [
        Derived(name=_chi2_name(name), label=rf"\chi^2_{plain_label(name)}")
        for name in split.likelihoods
    ]
    keys = [f"module {position + 1}" for position in range(len(split.slow))]
    keys += [f"[{module}]" for module in split.slow]
    keys += [f"params.{column_name(*key)}" for key in split.inputs]
    update = {"parameters": tuple(parameters), "derived": tuple(derived)}
    return space.model_copy(update={**update, "theory_keys": tuple(keys) if is_cut else ()})


def _notes(pipeline: Pipeline, split: Split) -> tuple[str, ...]:
    from cosmosis import __version__

    timed = [f"{m} ({s:.2g} s)" for m, s in zip(pipeline.modules, split.seconds, strict=True)]
    slow, fast = (
        ", ".join(m) or "none" for m in (timed[: len(split.slow)], timed[len(split.slow) :])
    )
    return (
        f"CosmoSIS {__version__}. Slow modules: {slow}. Fast modules: {fast}.",
        *(
            f"extra_output: no module gives {'/'.join(key)} as a number, so it is left out."
            for key in split.not_given
        ),
    )
