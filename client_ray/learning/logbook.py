"""Keeps the run's summary and its clocks."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Iteration, Seconds, Summary
from client_ray.truth.evaluators import Evaluators


class Logbook:
    def __init__(self, folder: RunFolder, evaluators: Evaluators) -> None:
        self.summary = folder.read_summary()
        self._folder, self._evaluators = folder, evaluators
        self._earlier = self.summary.seconds
        self._started, self._busy_before = time.monotonic(), evaluators.busy_seconds
        self._spent = {"train": 0.0, "sample": 0.0}

    @property
    def thinking_seconds(self) -> float:
        return sum(self._spent.values())

    @contextmanager
    def timing(self, task: Literal["train", "sample"]) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._spent[task] += time.monotonic() - started

    def note(self, **changes: Any) -> None:
        """Change fields of the summary, and bring its counts and times up to date."""
        table = self._folder.evaluations.table()
        own, earlier = table.purpose != "reused", self._earlier
        changes |= {
            "evaluations": int(own.sum()),
            "theory_calls": int(np.sum(own & table.ran_theory)),
            "failures": int(np.sum(own & ~table.ok)),
            "reused": int(np.sum(~own)),
            "seconds": Seconds(
                total=earlier.total + time.monotonic() - self._started,
                evaluate=earlier.evaluate + self._evaluators.busy_seconds - self._busy_before,
                train=earlier.train + self._spent["train"],
                sample=earlier.sample + self._spent["sample"],
            ),
        }
        self.summary = self.summary.model_copy(update=changes)

    def end_iteration(
        self, number: int, chi2_rms: float | None, r_minus_1: float | None
    ) -> Summary:
        self.note(iterations=number)
        totals = ("evaluations", "theory_calls", "failures", "seconds")
        record = Iteration(
            iteration=number,
            chi2_rms=chi2_rms,
            r_minus_1=r_minus_1 if r_minus_1 is not None and np.isfinite(r_minus_1) else None,
            **{name: getattr(self.summary, name) for name in totals},
        )
        self.note(history=[*self.summary.history, record])
        self._folder.write_summary(self.summary)
        return self.summary
