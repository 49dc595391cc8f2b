"""Writes what an iteration leaves in the run folder: surrogate, chain and summary."""

import time

import numpy as np

from client_ray.base import Clock, Iteration, Verdict
from client_ray.convergence.comparison import compare, summarise
from client_ray.runs import records
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Seconds, Summary
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.fit import Fit
from client_ray.truth.budget import Truth

_REJECTED = "rejected_calls"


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

    def record(self, this: Iteration, verdict: Verdict) -> Summary:
        folder, fresh = self._folder, compare(this)
        if posterior := verdict.posterior:
            chain = posterior.chain
            columns = chain.log_posterior, posterior.log_likelihood, posterior.derived
            write_chain(folder.chain_root, folder.space, chain.points, *columns)
        rejected = {_REJECTED: np.array(self._truth.rejected, int)}
        folder.write_surrogate(this.surrogate.fit.to_arrays() | rejected)

        summary, findings = self._summary.recounted(self._truth.table()), dict(verdict.findings)
        seconds, change = self._seconds(), verdict.criteria[0].value
        line = records.Iteration(
            iteration=this.number,
            evaluations=summary.evaluations,
            theory_calls=summary.theory_calls,
            failures=summary.failures,
            chi2_rms=fresh.rms,
            r_minus_1=change,
            seconds=seconds,
        )
        if "check" not in findings and (glimpse := summarise(fresh, 0.0, 0.0)):
            findings["check"] = glimpse
        findings |= {
            "converged": verdict.passed,
            "limit": None if verdict.passed else verdict.limit,
            "criteria": list(verdict.criteria),
            "iterations": this.number,
            "seconds": seconds,
            "history": [*summary.history, line],
        }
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
