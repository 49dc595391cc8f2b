"""Asks the five questions, and says whether the run goes on."""

import math
from dataclasses import dataclass
from typing import Any

from client_ray.runs.budget import Truth, answered, commonest_failure
from client_ray.runs.records import Criterion, Iteration, Question
from client_ray.settings import Settings
from client_ray.verdict import derived, elsewhere, network, sample, theory
from client_ray.verdict.criteria import BEFORE_CHAIN, DERIVED_RMS, criterion
from client_ray.verdict.error import StatedError
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.intervals import Quoted

# Effective samples of a chain that is not to be published, and the most that `accuracy` may ask.
_UNCONVERGED_SAMPLES, _MOST_SAMPLES = 20_000, 300_000
_INTERVAL_DRAWS = 16_384


@dataclass(frozen=True)
class Verdict:
    criteria: tuple[Criterion, ...]
    limit: str | None
    """The setting that makes this iteration the last, if one does."""
    samples_needed: int
    """Effective samples that the user's chain should have."""
    findings: dict[str, Any]
    """Fields of the Summary."""

    @property
    def failed(self) -> set[str]:
        return {one.id for one in self.criteria if not one.passed}

    @property
    def questions(self) -> set[Question]:
        """Those that were answered with no. A check that has not been made is no answer."""
        unchecked = {"chi2_rms"} if self.findings.get("check") is None else set()
        failed = self.failed - unchecked
        return {one.question for one in self.criteria if one.question and one.id in failed}

    @property
    def final(self) -> bool:
        return not self.failed or self.limit is not None

    def blames(self, question: Question) -> bool:
        """Whether the stated error is too large, and mostly for that question's part."""
        return any(
            one.id == "interval_shift" and one.question == question and not one.passed
            for one in self.criteria
        )

    def value(self, id: str) -> float | None:
        return next((one.value for one in self.criteria if one.id == id), None)


def judge(
    evidence: Evidence, truth: Truth, history: list[Iteration], settings: Settings
) -> Verdict:
    """`history` is that of the earlier iterations."""
    accuracy, check = settings.accuracy, evidence.check
    intervals = Quoted(evidence.surrogate, evidence.draws.points[:_INTERVAL_DRAWS])
    errors = derived.derived_errors(evidence, intervals)
    poor = errors > DERIVED_RMS * accuracy
    kept = ~poor | settings.require_derived
    stated = StatedError.of(evidence, intervals, errors, kept, accuracy)
    shift, blamed = stated.before_chain()
    criteria = [
        *theory.ask(evidence, accuracy),
        *network.ask(evidence, accuracy),
        *sample.ask(evidence, settings),
        *elsewhere.ask(evidence, truth, settings),
        *derived.ask(errors[kept], accuracy),
    ]
    findings: dict[str, Any] = {"mode_search": evidence.mode_search, "unlearned": {}}
    if check or evidence.replayed:
        criteria.append(criterion(blamed, "interval_shift", shift, BEFORE_CHAIN * accuracy))
        findings["unlearned"] = {
            name: float(rms)
            for name, rms, bad in zip(intervals.names, errors, poor, strict=True)
            if bad
        }
    passed = all(one.passed for one in criteria if one.id != "effective_samples")
    needed = math.ceil(stated.samples_for(accuracy)) if passed else 0
    if check:
        findings["check"] = check.record(evidence.noise, shift)
    if evidence.chain:
        findings["effective_samples"] = reached = float(evidence.chain.effective_samples.min())
        if check:
            findings["error"], findings["error_parts"] = stated.total(reached)
        if passed:
            criteria.append(criterion("sample", "error", findings["error"], accuracy))

    wanted = max(settings.effective_samples, min(needed, _MOST_SAMPLES))
    limit = truth.limit or _dead_end(evidence, criteria, truth, history, settings)
    limit = limit or ("effective_samples" if needed > wanted else None)
    limit = limit or ("max_iterations" if len(history) + 1 >= settings.max_iterations else None)
    wanted = wanted if passed else min(wanted, _UNCONVERGED_SAMPLES)
    return Verdict(tuple(criteria), limit, wanted, findings)


def _dead_end(
    evidence: Evidence,
    criteria: list[Criterion],
    truth: Truth,
    history: list[Iteration],
    settings: Settings,
) -> str | None:
    """The setting to change, where more calls would not help."""
    failed = {one.id for one in criteria if not one.passed}
    if "lost_calls" in failed:
        lost = elsewhere.open_failures(evidence, truth, settings)[0]
        timed_out = commonest_failure(lost[~answered(lost)])[0] == "timeout"
        return "timeout" if timed_out else "accept_cut"
    if settings.region == "fixed" and "walls" in failed and "stability" not in failed:
        return "box_sigmas"
    # A derived parameter is given up when twice the calls have not made it right.
    alone = [one for one in history if one.questions == ["derived"]]
    model = evidence.surrogate.fit.model
    borrowed = max(len(model.calls) - truth.calls, 0) if model else 0
    if "derived" in failed and alone and truth.theory_calls >= 2 * alone[0].theory_calls + borrowed:
        return "require_derived"
    return None
