"""Writes what an iteration leaves in the run folder: surrogate, chain and summary."""

import time

import numpy as np

from client_ray.base import Clock, Iteration, Verdict
from client_ray.convergence.comparison import Comparison
from client_ray.runs import records
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Check, Method, Seconds, Summary
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.fit import Fit
from client_ray.truth.budget import Truth

_REJECTED = "rejected_calls"
_OF_ONE_SURROGATE = {"error": None, "error_parts": None, "cut": None}


class Logbook:
    def __init__(self, folder: RunFolder, truth: Truth) -> None:
        """Also takes up what an earlier start left: its surrogate, and the calls it rejected."""
        self.clock = Clock()
        self._folder, self._truth, self._summary = folder, truth, folder.read_summary()
        self._earlier = self._summary.seconds
        self._started, self._busy_before = time.monotonic(), truth.evaluators.busy_seconds
        stored = folder.read_surrogate()
        self.stored_surrogate = Emulator(folder.space, Fit.from_arrays(stored)) if stored else None
        truth.rejected = stored[_REJECTED].tolist() if stored else []

    def note(self, method: Method) -> None:
        self._summary = self._summary.model_copy(update={"method": method})

    def record(self, this: Iteration, verdict: Verdict) -> Summary:
        folder = self._folder
        if posterior := verdict.posterior:
            chain = posterior.chain
            columns = chain.log_posterior, posterior.log_likelihood, posterior.derived
            found = verdict.passed, verdict.findings.get("unlearned", ())
            write_chain(folder.chain_root, folder.space, chain.points, *columns, *found)
        rejected = {_REJECTED: np.array(self._truth.rejected, int)}
        folder.write_surrogate(this.surrogate.fit.to_arrays() | rejected)

        summary, seconds = self._summary.recounted(self._truth.table()), self._seconds()
        check = verdict.findings.get("check") or _glimpse(this)
        line = records.Iteration(
            iteration=this.number,
            evaluations=summary.evaluations,
            theory_calls=summary.theory_calls,
            failures=summary.failures,
            chi2_rms=check.chi2_rms if check else None,
            r_minus_1=verdict.value("stability"),
            seconds=seconds,
        )
        findings = (
            _OF_ONE_SURROGATE
            | verdict.findings
            | {
                "check": check or summary.check,
                "converged": verdict.passed,
                "limit": None if verdict.passed else verdict.limit,
                "criteria": list(verdict.criteria),
                "iterations": this.number,
                "seconds": seconds,
                "history": [*summary.history, line],
            }
        )
        self._summary = summary.model_copy(update=findings)
        folder.write_summary(self._summary)
        return self._summary

    def _seconds(self) -> Seconds:
        earlier, busy = self._earlier, self._truth.evaluators.busy_seconds
        return Seconds(
            total=earlier.total + time.monotonic() - self._started,
            evaluate=earlier.evaluate + busy - self._busy_before,
            train=earlier.train + self.clock.seconds["train"],
            sample=earlier.sample + self.clock.seconds["sample"],
        )


def _glimpse(this: Iteration) -> Check | None:
    """Between checks, the few plain draws of a batch show how the run is getting on."""
    table = this.truth.results(this.calls)
    table = table[table.ok & (table.purpose == "check")]
    if len(table) == 0:
        return None
    weights = np.full(len(table), 1 / len(table))
    return Comparison(table, this.predict(table.points)[0], weights).record()
