"""The direct method, which is the paper's under its preset."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from client_ray.methods.check import Check, whole_waves
from client_ray.methods.design import reference_draws
from client_ray.methods.direct import density, disagreement
from client_ray.methods.direct.calls import Calls
from client_ray.methods.direct.mode_search import ModeSearch
from client_ray.methods.failures import edge_probes, retry_failures
from client_ray.methods.far_side import FarSide
from client_ray.methods.fast_rows import fast_evaluations
from client_ray.methods.modes import false_share, underrated
from client_ray.methods.start import design, design_at_peak
from client_ray.network.derived_columns import regress_derived, with_derived
from client_ray.network.edge import learn_edge
from client_ray.network.emulator import Emulator
from client_ray.network.quadratic import quadratic_coefficients
from client_ray.network.region import region
from client_ray.network.rows import Rows, distances, periods, without_far_rows
from client_ray.network.tasks import train_network
from client_ray.runs.approach import last_search
from client_ray.runs.budget import Plan, Truth
from client_ray.sampling.sampler import Draws
from client_ray.settings import Settings
from client_ray.trainer import Trainer
from client_ray.verdict.criteria import EXPECTED_RMS, MOST_NOISE, rms_limit
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

RULES = {"disagreement": disagreement.acquire, "density": density.acquire}
# Slow calls in a check, times `accuracy`; and the fewest that say enough of their own scatter.
_CHECK_SIZE, _SMALLEST_CHECK = 1.2, 16
_ERROR_DRAWS = 1024
# A posterior that leaps so many times in a row may be far from the true peak.
_MOST_LEAPS = 3


class DirectMethod:
    def __init__(self, truth: Truth, trainer: Trainer, settings: Settings) -> None:
        self._truth, self._trainer, self._settings = truth, trainer, settings
        self._modes, self._fit_started = ModeSearch(truth, settings), 0.0
        self._last: Emulator | None = None
        self._leaps = 0

    @property
    def temperatures(self) -> Sequence[float]:
        return [self._settings.training_temperature**power for power in (0.5, 1, 2)]

    def design(self) -> Plan[None]:
        return design(self._truth, self._settings, *self._design_size(), reference_draws)

    def fit(
        self, previous: Emulator | None, draws: Draws | None, turn: int, rng: np.random.Generator
    ) -> Emulator:
        space, settings, table = self._truth.space, self._settings, self._truth.training_table()
        if last_search(self._truth.table()) >= turn - 1:
            previous, self._last, self._leaps = None, None, -1
        self._fit_started, good = time.monotonic(), table[table.ok]
        box = region(space, good.points[np.isfinite(space.log_prior(good.points))], settings)
        good = without_far_rows(space, good, settings.kappa)
        rows = Rows.of(space, good, good.points, periods(space), box)
        fit = self._trainer.run(train_network, rows, previous, turn - 1, settings, *rng.spawn(1))
        surrogate = Emulator(
            space, replace(fit, edge=learn_edge(table, fit.frame, space.fast, rng))
        )
        return with_derived(surrogate, regress_derived(surrogate, good))

    def test(
        self, surrogate: Emulator, draws: Draws, earlier: Draws | None, rng: np.random.Generator
    ) -> Evidence:
        errors = surrogate.disagreement(draws.points[:_ERROR_DRAWS])
        may_fail = np.zeros(len(draws.points), bool)
        if earlier and self._last:
            may_fail = self._last.fails(draws.points)
        self._last = surrogate
        return Evidence(surrogate, draws, earlier, errors, self._noise(surrogate), may_fail)

    def check(self, evidence: Evidence, rng: np.random.Generator) -> Plan[Evidence]:
        truth, settings, accuracy = self._truth, self._settings, self._settings.accuracy
        evidence = replace(evidence, mode_search=(yield from self._modes.climb(evidence, rng)))
        # A find would waste the check.
        if truth.limit or len(underrated(evidence, truth.table(), accuracy)):
            return evidence

        calls, size = Calls(evidence, truth, settings, rng), check_size(0, accuracy)
        # The many rows of a call reach the tails of the fast parameters by themselves.
        check = Check(evidence, truth, rng, partial(calls.with_fast_rows, heat=1), not calls.fast)
        beyond = FarSide.of(evidence, truth.table(), self._trainer, rng)
        probes = np.vstack([edge_probes(evidence, size // 2), beyond.probes])
        result = yield from check.make(size, size // 2, probes)
        # Scatter is not forgiven in the intervals, but averaged out by more draws.
        tolerable = result and result.rms <= rms_limit(EXPECTED_RMS, evidence.noise, accuracy)
        if result and tolerable and (wanted := check_size(result.rms, accuracy)) > size:
            lacking = max(wanted - int(result.table.first.sum()), 0)
            result = yield from check.add(whole_waves(lacking, truth))
        if result is None:
            return evidence

        table, fit = truth.training_table(), evidence.surrogate.fit
        evidence = replace(evidence, check=result, wrongly_cut=beyond.wrongly_cut(table))
        if edge := learn_edge(table, fit.frame, truth.space.fast, rng):
            may_fail = evidence.may_fail | (edge.logit(evidence.draws.points) > 0)
            explained = tuple(table.call[edge.logit(table.points) > 0].tolist())
            evidence = replace(evidence, may_fail=may_fail, explained=explained)
        yield from retry_failures(evidence, truth, settings, rng)
        return evidence

    def acquire(self, evidence: Evidence, verdict: Verdict, rng: np.random.Generator) -> Plan[None]:
        truth, settings = self._truth, self._settings
        self._leaps = self._leaps + 1 if evidence.has_leapt else 0
        if self._leaps >= _MOST_LEAPS and self._is_astray(evidence.surrogate):
            size, known = self._design_size(), truth.table()
            self._modes = ModeSearch(truth, settings)
            yield from design_at_peak(truth, settings, *size, reference_draws, known)
            return
        calls = Calls(evidence, truth, settings, rng, time.monotonic() - self._fit_started)
        yield from retry_failures(evidence, truth, settings, rng)
        yield from self._modes.scout(evidence, rng)
        yield from RULES[settings.acquisition](evidence, calls, truth, settings, rng)

    def _is_astray(self, surrogate: Emulator) -> bool:
        """Whether the last peak was false, and the latest design lies far below the best call."""
        table = self._truth.table()
        drawn = disagreement.latest_draws(table)
        if self._settings.region == "fixed" or not len(drawn):
            return False
        below = distances(surrogate.space, table)[table.iteration <= max(last_search(table), 0)]
        return false_share(surrogate, drawn) > 0.5 and below.min() > surrogate.fit.floor

    def _design_size(self) -> tuple[int, int]:
        """Calls, a few more than fix a quadratic in the slow parameters and in all; fast rows."""
        space, table = self._truth.space, self._truth.table()
        fast = fast_evaluations(space.fast, table[table.purpose == "start"], self._settings)
        coefficients = max(
            quadratic_coefficients(int(np.sum(~space.fast)) if fast else space.dimension),
            quadratic_coefficients(space.dimension) / (1 + fast),
        )
        return max(int(1.05 * coefficients) + 12, 32), fast

    def _noise(self, surrogate: Emulator) -> float:
        """The fitted noise, or the median miss at the calls near the peak if that says more.

        A fit without an ensemble stops early, so what it leaves is its own error.
        """
        fit, table = surrogate.fit, self._truth.training_table()
        if len(fit.ensemble) == 0:
            return 0.0
        near = table[table.first & (table.log_likelihood >= fit.peak - fit.floor / 2)]
        misses = 2 * (near.log_likelihood - surrogate.extrapolated(near.points))
        return float(max(fit.noise.total, np.median(np.abs(misses)) / ndtri(0.75)))


def check_size(rms: float, accuracy: float) -> int:
    averaging = max((min(rms / accuracy, MOST_NOISE) / EXPECTED_RMS) ** 2, 1)
    return max(round(_CHECK_SIZE / accuracy * averaging), _SMALLEST_CHECK)
