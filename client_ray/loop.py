"""The active-learning loop: evaluate, train, sample, check, and again."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from client_ray.learning import verdict
from client_ray.learning.campaign import Campaign
from client_ray.learning.failures import edge_motion
from client_ray.learning.fast import fast_evaluations
from client_ray.learning.iteration import Iteration
from client_ray.learning.logbook import Logbook
from client_ray.learning.pacing import Pace
from client_ray.learning.start import first_points, probe
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Criterion, Summary
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.metrics import r_minus_1
from client_ray.settings import Settings
from client_ray.surrogates.fit import Fit
from client_ray.truth.evaluators import Evaluators
from client_ray.truth.reuse import reusable_rows

if TYPE_CHECKING:
    from client_ray.trainer import Trainer

_REJECTED = "rejected_calls"
# Enough for a first look at a posterior that is not to be published.
_UNCONVERGED_SAMPLES = 20_000


def learn(
    folder: RunFolder,
    settings: Settings,
    evaluators: Evaluators,
    trainer: "Trainer",
    on_iteration: Callable[[Summary], None] = lambda summary: None,
) -> Summary:
    """Go on from what `folder` holds until the run converges or meets a limit."""
    before = folder.read_summary()
    if before.converged and not _asks_for_more(settings, folder.settings):
        return before
    if settings.reuse and "reused" not in folder.evaluations.table().purpose:
        folder.evaluations.extend(reusable_rows(RunFolder(settings.reuse), folder.space))
    loop = _Loop(folder, settings, evaluators, trainer)
    if before.iterations == 0:
        probe(folder.space, loop.campaign, settings)
        first_points(folder.space, loop.campaign, settings)
    while True:
        summary = loop.iterate()
        on_iteration(summary)
        if summary.converged or summary.limit:
            return summary


def _asks_for_more(new: Settings, old: Settings) -> bool:
    lower = new.accuracy < old.accuracy or new.r_minus_1 < old.r_minus_1
    higher = ("kappa", "training_temperature", "effective_samples")
    return lower or any(getattr(new, name) > getattr(old, name) for name in higher)


def _all_pass(criteria: list[Criterion]) -> bool:
    return all(criterion.passed for criterion in criteria)


class _Loop:
    def __init__(
        self, folder: RunFolder, settings: Settings, evaluators: Evaluators, trainer: "Trainer"
    ) -> None:
        self.folder, self.settings, self.trainer = folder, settings, trainer
        self.campaign = Campaign(folder.evaluations, evaluators, settings)
        self.logbook = Logbook(folder, evaluators)
        stored = folder.read_surrogate()
        self.fit = Fit.from_arrays(stored) if stored else None
        self.rejected: list[int] = stored[_REJECTED].tolist() if stored else []
        self.previous: Iteration | None = None

    def iterate(self) -> Summary:
        settings, last = self.settings, self.previous
        if self.campaign.limit:
            self.campaign.wait()
        this = self.previous = self._train_and_sample()

        change = r_minus_1(last.survey.chain, this.survey.chain) if last else None
        other = last or this
        motion = edge_motion(this.fit.edge, this.survey.draws, other.fit.edge, other.survey.draws)
        criteria = verdict.settled(this.survey, change, motion, settings)
        criteria.append(verdict.confident(this.survey.expected_error, settings, this.latitude))

        limit = self.campaign.limit
        scouting = not limit and this.scout()
        # A climb costs far fewer calls than a check, which its findings could render void.
        checked = _all_pass(criteria) and not limit and not scouting and not this.climb()
        unchecked = verdict.accurate(None, None, settings, this.latitude)
        criteria += this.check() if checked else unchecked
        limit = limit or self._other_limit(this, criteria)
        if _all_pass(criteria) or limit:
            criteria += self._write_results(this, _all_pass(criteria))
        if not _all_pass(criteria) and not limit:
            if settings.acquisition == "density":
                self.rejected += this.acquire_by_density(self._training_set())
            else:
                this.acquire_by_disagreement()

        fresh, converged = this.compare(), _all_pass(criteria)
        if not checked and (glimpse := this.summarise(fresh, 0.0)):
            self.logbook.note(check=glimpse)
        self.logbook.note(
            converged=converged, limit=None if converged else limit, criteria=criteria
        )
        self._write_surrogate(this.fit)
        return self.logbook.end_iteration(this.number, fresh.rms, change)

    def _training_set(self) -> EvaluationTable:
        table = self.campaign.table()
        return table[~np.isin(table.call, self.rejected)]

    def _train_and_sample(self) -> Iteration:
        space, settings, logbook = self.folder.space, self.settings, self.logbook
        number, table = logbook.summary.iterations + 1, self._training_set()
        seed, thought = [settings.seed, number, self.campaign.next_call], logbook.thinking_seconds
        with logbook.timing("train"):
            self.fit = self.trainer.train(table, self.fit, number - 1, [*seed, 2])
        with logbook.timing("sample"):
            survey = self.trainer.survey(self.fit, [*seed, 3])
        fast = fast_evaluations(space.fast, table, settings)
        pace = Pace(
            settings,
            calls=int(table.leads.sum()),
            slow_dimension=int(np.sum(~space.fast)),
            fast=fast,
            pool=max(self.campaign.evaluators.size, 1),
            call_seconds=float(table.seconds.sum() / table.leads.sum()),
            thinking_seconds=logbook.thinking_seconds - thought,
        )
        return Iteration(
            number, self.fit, survey, pace, space, settings, self.campaign, self.trainer, logbook
        )

    def _other_limit(self, this: Iteration, criteria: list[Criterion]) -> str | None:
        if this.number >= self.settings.max_iterations:
            return "max_iterations"
        steady, contained = criteria[0].passed, criteria[1].passed
        hemmed_in = self.settings.region == "fixed" and steady and not contained
        return "box_sigmas" if hemmed_in else None

    def _write_results(self, this: Iteration, promising: bool) -> list[Criterion]:
        """Write the chain of the very surrogate that was checked, and judge its health."""
        space, wanted = self.folder.space, self.settings.effective_samples
        self.campaign.wait()
        with self.logbook.timing("sample"):
            wanted = wanted if promising else min(wanted, _UNCONVERGED_SAMPLES)
            chain = self.trainer.sample(this.fit, wanted, this.seed(), promising)
            log_likelihood, derived = self.trainer.predict(this.fit, chain.points)
        write_chain(
            self.folder.chain_root,
            space,
            chain.points,
            chain.log_posterior,
            log_likelihood,
            derived,
        )
        self.logbook.note(effective_samples=float(chain.effective_samples.min()))
        return verdict.healthy(chain, this.survey, wanted, self.settings)

    def _write_surrogate(self, fit: Fit) -> None:
        self.folder.write_surrogate(fit.to_arrays() | {_REJECTED: np.array(self.rejected, int)})
