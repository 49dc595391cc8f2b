"""The steps that the loop takes with one iteration's surrogate."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from client_ray.arrays import Floats
from client_ray.inputs.space import Space
from client_ray.learning import verdict
from client_ray.learning.acquisition import Quota
from client_ray.learning.campaign import Batch, Campaign
from client_ray.learning.checking import (
    NOISE_MARGIN,
    Comparison,
    poorly_learned,
    scatter_between_twins,
    scout_error,
    summarise,
    tail_error,
    twin_rows,
)
from client_ray.learning.climbing import Climb
from client_ray.learning.density import resample
from client_ray.learning.density_batch import evaluate_by_density
from client_ray.learning.failures import are_clustered, beyond, learn_edge
from client_ray.learning.fast import distinct_rows
from client_ray.learning.logbook import Logbook
from client_ray.learning.pacing import TWINS, Pace
from client_ray.learning.scouts import Ellipsoid, scout_count, scout_points
from client_ray.learning.survey import Survey
from client_ray.runs.records import Check, Criterion
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.surrogates.fit import Fit

if TYPE_CHECKING:
    from client_ray.trainer import Trainer

# A check with fewer usable draws than this shows nothing.
_FEWEST_DRAWS = 20
_MOST_TWINS = 3 * TWINS
_MOST_LOCAL = 0.85


@dataclass
class Iteration:
    number: int
    fit: Fit
    survey: Survey
    pace: Pace
    space: Space
    settings: Settings
    campaign: Campaign
    trainer: "Trainer"
    logbook: Logbook
    calls: list[int] = field(default_factory=list)
    """Those made on this surrogate, which it has therefore not seen."""
    draws_used: int = 0

    @property
    def latitude(self) -> float:
        return verdict.latitude(min(int(self.space.fast.sum()), self.pace.fast))

    def summarise(self, fresh: Comparison, noise: float) -> Check | None:
        fast = self.space.fast if self.latitude > 1 else None
        return summarise(fresh, noise, self.survey.expected_error, fast)

    def check(self) -> list[Criterion]:
        """Evaluate the truth at fresh draws and in the tails, and judge the surrogate by them."""
        self._submit(self.pace.checking(self.survey))
        self.campaign.wait()
        fresh = self.compare()
        check = self.summarise(fresh, self._noise(fresh))
        poor = poorly_learned(fresh, self.space.learned_names, 2 * self.settings.accuracy)
        self.logbook.note(
            check=check,
            warnings=[
                f"The derived parameter {name} is learned only to {error:.2g} σ rms."
                for name, error in poor.items()
                if not name.startswith("chi2")
            ],
        )
        if check is None or check.draws < _FEWEST_DRAWS or "tail" not in fresh.table.purpose:
            return verdict.accurate(None, None, self.settings, self.latitude)
        in_tails = tail_error(fresh, self.fit.peak, self.fit.floor)
        criteria = verdict.accurate(check, in_tails, self.settings, self.latitude)
        return [*criteria, self._failures_explained()]

    def scout(self) -> bool:
        """Look for other modes, once, as soon as this one is known. Returns whether it did so."""
        table = self.campaign.table()
        rough = self.survey.expected_error > 3 * verdict.chi2_tolerance(self.settings)
        if rough or "scout" in table.purpose:
            return False
        rng, posterior = np.random.default_rng(self.seed()), Ellipsoid(self.survey.draws)
        points = scout_points(self.space, posterior, table.points[table.leads], self._scouts, rng)
        return bool(self.campaign.submit([("scout", point[None]) for point in points], self.number))

    def climb(self) -> bool:
        """Follow up hints of another mode, unless a step would cost more than the scouts may.

        Returns whether that found probability which the surrogate lacks.
        """
        if self._scouts < self.space.dimension:
            return False
        table = self.campaign.table()
        table = table[table.ok & table.leads]
        values = table.log_likelihood + self.space.log_prior(table.points)
        climb = Climb(self.space, Ellipsoid(self.survey.draws), values.max(), self._truth)
        # The far points that the surrogate chose lie on arms of the mode that it knows.
        blind = np.isin(table.purpose, ("start", "scout", "reused"))
        climb.follow_hints(table.points[blind], values[blind])
        if not self.calls:
            return False
        missed = scout_error(self.compare(), self.fit.peak, self.fit.floor)
        return missed > self.latitude * verdict.tail_tolerance(self.settings)

    def acquire_by_disagreement(self) -> None:
        tolerance = self.latitude * verdict.chi2_tolerance(self.settings)
        close = self.survey.expected_error < 1.4 * tolerance
        quota = self.pace.learning(self.survey, nearly_there=close and not self.draws_used)
        # A failed check's points teach as well.
        fewer = max(quota.learn - len(self.calls) // 2, self.pace.overlap, quota.learn // 3)
        quota = replace(quota, check=0, learn=fewer) if self.draws_used else quota
        local = int(quota.learn * _MOST_LOCAL * self._false_share())
        self._submit(replace(quota, learn=quota.learn - local, local=local))
        self.campaign.wait(leaving=self.pace.overlap)

    def acquire_by_density(self, training: EvaluationTable) -> list[int]:
        """Returns the calls that the rule keeps out of the training set."""
        settings, survey = self.settings, self.survey
        if not self.draws_used:
            self._submit(replace(self.pace.learning(survey, True), learn=0))
        chain, temperature = survey.chain, survey.chain_temperature
        if settings.sampler != "stretch":
            temperature = settings.training_temperature
            chain = survey.hot.get(temperature, distinct_rows(survey.draws)[self.draws_used :])
        chain = distinct_rows(chain)
        predicted = self.trainer.predict(self.fit, chain)[0]
        rng = np.random.default_rng(self.seed())
        rows = resample(
            predicted, temperature, settings.training_temperature, settings.candidates, rng
        )
        return evaluate_by_density(
            self.campaign, training, self.fit, chain[rows], predicted[rows], self.number, settings
        )

    def compare(self) -> Comparison:
        """With those of this iteration's calls that have returned."""
        table = self.campaign.results(self.calls)
        return Comparison(table[table.ok], *self.trainer.predict(self.fit, table.points[table.ok]))

    def seed(self) -> list[int]:
        # With the call number, a resumed iteration does not choose the same points again.
        return [self.settings.seed, self.number, self.campaign.next_call, 1]

    @property
    def _scouts(self) -> int:
        return scout_count(self.space, self.pace.call_seconds / self.pace.pool, self.settings)

    def _truth(self, points: Floats) -> Floats:
        """The true log-posterior; −inf where it fails, or the limits allow no call."""
        log_prior = self.space.log_prior(points)
        batch: Batch = [("scout", point[None]) for point in points[np.isfinite(log_prior)]]
        calls = self.campaign.submit(batch, self.number)
        self.calls += calls
        self.campaign.wait()
        table = self.campaign.results(calls)
        table = table[table.ok]
        found = dict(zip(map(bytes, table.points), table.log_likelihood, strict=True))
        return log_prior + [found.get(bytes(point), -np.inf) for point in points]

    def _false_share(self) -> float:
        """How many of the last surrogate's draws proved far worse than the points in hand.

        Such a surrogate sends calls to its own false peaks, where they teach little.
        """
        table = self.campaign.table()
        drawn = table.ok & (table.purpose == "check") & (table.iteration == self.number - 1)
        if not drawn.any():
            return 0.5 * (self.survey.expected_error > 8 * self.settings.accuracy)
        return float(
            np.mean(2 * (self.fit.peak - table.log_likelihood[drawn]) > 2 * self.fit.floor)
        )

    def _submit(self, quota: Quota) -> None:
        with self.logbook.timing("sample"):
            quota = replace(quota, skip=self.draws_used)
            batch = self.trainer.choose(self.fit, self.survey, quota, self.seed())
        self.draws_used += quota.check
        self.calls += self.campaign.submit(batch, self.number)

    def _noise(self, fresh: Comparison) -> float:
        """The likelihood's own scatter, measured only when it could explain a failed check."""
        rms = fresh.rms_of_calls if self.latitude > 1 else fresh.rms or 0.0
        table = self.campaign.table()
        # At a typical posterior draw, whose χ² is the dimension.
        fitted = float(np.hypot(self.fit.noise.row, self.fit.noise.call))
        fitted *= 1 + self.space.dimension / self.fit.floor
        tolerance = verdict.chi2_tolerance(self.settings)
        plain = verdict.accurate(self.summarise(fresh, 0.0), 0.0, self.settings, self.latitude)
        could_explain = tolerance < rms < 2.5 * fitted and not all(one.passed for one in plain)
        if could_explain and np.sum(table.purpose == "noise") < _MOST_TWINS:
            known = self._twin_scatter(table)
            # More pairs would not double what the first ones found.
            explained, in_reach = np.hypot(tolerance, NOISE_MARGIN * known * np.array([1, 2]))
            if known == 0 or explained < rms < in_reach:
                self._submit(self.pace.twins())
                self.campaign.wait()
        # Scatter that the training points do not show as well is no noise.
        return min(self._twin_scatter(self.campaign.table()), 1.5 * fitted)

    def _twin_scatter(self, table: EvaluationTable) -> float:
        pairs = twin_rows(table, self.fit.frame)
        if len(pairs) < TWINS // 2:
            return 0.0
        paired = table[pairs.ravel()]
        errors = Comparison(paired, *self.trainer.predict(self.fit, paired.points)).errors
        return scatter_between_twins(errors.reshape(-1, 2))

    def _failures_explained(self) -> Criterion:
        """Whether the latest failures, too, are by chance or beyond the edge."""
        table, draws = self.campaign.table(), self.survey.draws
        edge = learn_edge(table, self.fit.frame, np.random.default_rng(self.seed()))
        newly_cut = beyond(edge, draws).mean() > self.settings.accuracy / 6
        return verdict.failures_explained(newly_cut or are_clustered(table, self.fit, draws))
