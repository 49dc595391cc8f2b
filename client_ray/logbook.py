"""Writes what an iteration leaves in the run folder: surrogate, chain and summary."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np

from client_ray.methods.failures import edge_share
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.runs.budget import Truth, commonest_failure
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Check, Cut, Iteration, Method, Seconds, Summary
from client_ray.verdict.comparison import Comparison
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

_REJECTED = "rejected_calls"


class Logbook:
    def __init__(self, folder: RunFolder, truth: Truth) -> None:
        """Also takes up what an earlier start left: its surrogate, and the calls it rejected."""
        self._folder, self._truth, self._summary = folder, truth, folder.read_summary()
        self._earlier, self._timed = self._summary.seconds, {"train": 0.0, "sample": 0.0}
        self._started, self._busy_before = time.monotonic(), truth.evaluators.busy_seconds
        stored = folder.read_surrogate()
        self.stored_surrogate = Emulator(folder.space, Fit.from_arrays(stored)) if stored else None
        truth.rejected = stored[_REJECTED].tolist() if stored else []

    @contextmanager
    def timing(self, task: Literal["train", "sample"]) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._timed[task] += time.monotonic() - started

    def record(self, method: Method, evidence: Evidence, verdict: Verdict) -> Summary:
        folder, surrogate, number = self._folder, evidence.surrogate, self._summary.iterations + 1
        if chain := evidence.chain:
            columns = surrogate.extrapolated(chain.points), surrogate.derived(chain.points)
            found = not verdict.failed, verdict.findings["unlearned"]
            rows = chain.points, chain.log_posterior, *columns
            write_chain(folder.chain_root, folder.space, *rows, *found)
        rejected = {_REJECTED: np.array(self._truth.rejected, int)}
        folder.write_surrogate(surrogate.fit.to_arrays() | rejected)

        summary = self._summary.recounted(self._truth.table(), folder.evaluations.outputs)
        seconds = self._seconds()
        check = verdict.findings.get("check") or self._glimpse(surrogate, number)
        line = Iteration(
            iteration=number,
            evaluations=summary.evaluations,
            theory_calls=summary.theory_calls,
            failures=summary.failures,
            chi2_rms=check.chi2_rms if check else None,
            r_minus_1=verdict.value("stability"),
            seconds=seconds,
            questions=sorted(verdict.questions),
        )
        findings = {
            "error": None,
            "error_parts": None,
            **verdict.findings,
            "method": method,
            "check": check or summary.check,
            "cut": self._cut(evidence),
            "warnings": [
                f"The derived parameter {name} is learned only to {rms:.2g} σ rms."
                for name, rms in verdict.findings["unlearned"].items()
            ],
            "converged": not verdict.failed,
            "limit": verdict.limit if verdict.failed else None,
            "criteria": list(verdict.criteria),
            "iterations": number,
            "seconds": seconds,
            "history": [*summary.history, line],
        }
        self._summary = summary.model_copy(update=findings)
        folder.write_summary(self._summary)
        return self._summary

    def _glimpse(self, surrogate: Emulator, number: int) -> Check | None:
        """Between checks, the few plain draws of a batch show how the run is getting on."""
        table = self._truth.table()
        table = table[table.ok & (table.purpose == "check") & (table.iteration == number)]
        if len(table) == 0:
            return None
        weights = np.full(len(table), 1 / len(table))
        return Comparison(table, surrogate.extrapolated(table.points), weights).record()

    def _cut(self, evidence: Evidence) -> Cut | None:
        failed = self._truth.table()[~self._truth.table().ok]
        beyond = failed[evidence.surrogate.fails(failed.points)]
        if len(beyond) == 0 or not (share := edge_share(evidence)):
            return None
        status, reason = commonest_failure(beyond)
        return Cut(share=share, status=status, reason=reason)

    def _seconds(self) -> Seconds:
        earlier, busy = self._earlier, self._truth.evaluators.busy_seconds
        return Seconds(
            total=earlier.total + time.monotonic() - self._started,
            evaluate=earlier.evaluate + busy - self._busy_before,
            train=earlier.train + self._timed["train"],
            sample=earlier.sample + self._timed["sample"],
        )
