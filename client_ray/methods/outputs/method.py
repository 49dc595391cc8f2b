"""The method that learns the theory code's outputs: χ² = network(scores(slow), fast)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.methods.check import Check
from client_ray.methods.failures import retry_failures
from client_ray.methods.far_side import FarSide
from client_ray.methods.modes import underrated
from client_ray.methods.outputs import acquisition, errors, misfits
from client_ray.methods.outputs.calls import RecordedCalls
from client_ray.methods.outputs.goal import Goal
from client_ray.methods.outputs.left_out import left_out_draws
from client_ray.methods.outputs.limits import Limits
from client_ray.methods.outputs.mode_search import hints_at_a_mode, search_on_model
from client_ray.methods.outputs.model import Model
from client_ray.methods.outputs.replays import Replays, first_points, most_rows
from client_ray.methods.outputs.surrogate import assemble, training_rows
from client_ray.methods.start import design, design_at_peak, is_astray, slow_draws
from client_ray.network.emulator import Emulator
from client_ray.network.quadratic import quadratic_coefficients
from client_ray.network.region import region
from client_ray.network.tasks import train_on_replays
from client_ray.runs.approach import last_search
from client_ray.runs.budget import Batch, Plan, Truth, failure_kinds
from client_ray.runs.penalties import with_walls
from client_ray.runs.records import Question
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import Draws
from client_ray.settings import Settings
from client_ray.trainer import Trainer
from client_ray.verdict.criteria import typical_error
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.judge import Verdict

# Walkers at these temperatures show the middle of the posterior, and its best fit.
_COLD = 0.25, 0.02
# Slow calls in a check, times `accuracy`. Every other call has tested the process as well.
_CHECK_SIZE, _SMALLEST_CHECK = 0.8, 12
_CLOUD = 1000
# In σ: how far the posterior may move before the scores are found again.
_MOST_DRIFT = 0.6


class OutputMethod:
    _model: Model
    _limits: Limits

    def __init__(
        self, calls: RecordedCalls, truth: Truth, trainer: Trainer, settings: Settings
    ) -> None:
        self._calls, self._truth, self._trainer, self._settings = calls, truth, trainer, settings
        self._replays = Replays(truth, settings)
        self._evidence: Evidence | None = None
        self._drift = 0.0
        self._watched: tuple[int, ...] = ()
        self._misfits: list[float] = []
        self._setbacks: Counter[Question] = Counter()
        """For how many iterations in a row one question has stood alone in the way."""

    @property
    def temperatures(self) -> Sequence[float]:
        return [*_COLD, *(self._settings.training_temperature**power for power in (0.5, 1, 2))]

    def design(self) -> Plan[None]:
        outside = self._truth.folder.evaluations.outputs.outside()
        if outside is None or len(outside.calls) < self._design_size:
            yield from design(self._truth, self._settings, self._design_size, 0, slow_draws)

    def fit(
        self, previous: Emulator | None, draws: Draws | None, turn: int, rng: np.random.Generator
    ) -> Emulator:
        truth, settings, space = self._truth, self._settings, self._truth.space
        if last_search(truth.table()) >= turn - 1:
            previous, draws, self._evidence, self._misfits = None, None, None, []
        calls, offsets, outputs = self._calls.usable()
        columns = np.sum(~space.fast) + offsets.shape[1]
        # A model in other parameters is nothing to go on from.
        last = (
            self._evidence
            if self._evidence and self._model.process.box.shape[1] == columns
            else None
        )
        cloud = _cloud(previous, draws, rng) if previous else first_points(space, calls, rng)
        box = region(space, calls.points, settings)
        earlier = self._model if last else None
        # Scores follow the posterior and the calls. But the network learns best while they stay.
        self._drift += np.sqrt(last.change or 1) if last else np.inf
        keep = self._drift < _MOST_DRIFT and len(calls) < 2 * self._model.projection.calls
        suspects = self._limits.suspects if last else ()
        if not keep or suspects != self._watched or len(calls) != len(self._model.calls):
            self._model = Model.fit(
                space, calls, outputs, box, cloud, earlier, truth.evaluators, settings.accuracy,
                keep, offsets, suspects,
            )  # fmt: skip
            self._drift, self._watched = self._drift if keep else 0.0, suspects
        model = self._model

        scores = [model.scores]
        if earlier and earlier.projection.signature == model.mixer.signature:
            scores.append(earlier.projection(model.mixer, model.process.points))
        known = cloud if previous else cloud[:0]
        replays, mixed = self._replays.stored(model, np.hstack(scores), known, rng)
        table = truth.training_table()
        self._limits = Limits.fit(model, self._theory_failures(table, replays), cloud)
        previous = previous if previous and previous.fit.model else None
        rows = training_rows(model, replays, mixed, box, most_rows(previous), settings)
        aim = misfits.network_aim(last, self._setbacks["network"], settings.accuracy)
        need = misfits.training_need(last, self._misfits, settings.accuracy)
        fit = self._trainer.run(
            train_on_replays, rows, previous, need, aim, settings, *rng.spawn(1)
        )
        return assemble(fit, model, self._limits, table, replays, rng)

    def test(
        self, surrogate: Emulator, draws: Draws, earlier: Draws | None, rng: np.random.Generator
    ) -> Evidence:
        model, last = self._model, self._evidence
        may_fail = self._limits.may_fail(draws.points)
        if last and last.surrogate.fit.edge:
            may_fail |= last.surrogate.fit.edge.logit(draws.points) > 0
        replayed = self._replays.test(surrogate, model, draws, rng)
        self._misfits.append(typical_error(replayed.draws.errors))
        self._evidence = Evidence(
            surrogate,
            draws,
            earlier,
            errors.plausible_errors(surrogate, draws.points, rng),
            model.noise,
            may_fail,
            replayed=replayed,
            arms=errors.arms(surrogate, model, draws, rng),
            derived_errors=errors.derived_errors(surrogate, model, draws.points),
        )
        return self._evidence

    def check(self, evidence: Evidence, rng: np.random.Generator) -> Plan[Evidence]:
        truth, settings, model = self._truth, self._settings, self._model
        search = yield from search_on_model(evidence, model, truth, settings, rng)
        evidence = replace(evidence, mode_search=search)
        # A find would waste the check.
        if truth.limit or len(underrated(evidence, truth.table(), settings.accuracy)):
            return evidence
        size = max(round(_CHECK_SIZE / settings.accuracy), _SMALLEST_CHECK)
        beyond = FarSide.of(evidence, truth.table(), self._trainer, rng)
        known = left_out_draws(evidence, model, self._calls.checks(), truth.evaluators, settings)
        result = yield from Check(evidence, truth, rng).make(size, size // 4, beyond.probes, known)
        if result is None:
            return evidence
        fresh = truth.results(result.calls)
        failed = fresh[~fresh.ok]
        evidence = replace(
            evidence,
            check=result,
            wrongly_cut=beyond.wrongly_cut(truth.table()),
            surprise=errors.surprise(evidence.surrogate, model, fresh[fresh.ok], truth.evaluators),
            explained=tuple(failed.call[self._limits.explain(failed.points)].tolist()),
        )
        yield from retry_failures(evidence, truth, settings, rng)
        return evidence

    def acquire(self, evidence: Evidence, verdict: Verdict, rng: np.random.Generator) -> Plan[None]:
        truth, settings = self._truth, self._settings
        table, asked = truth.table(), verdict.questions
        self._setbacks = Counter({one: self._setbacks[one] + 1 for one in asked if len(asked) == 1})
        if settings.region != "fixed" and is_astray(table, evidence.surrogate.fit.peak):
            yield from design_at_peak(truth, settings, self._design_size, 0, slow_draws, table)
            return
        yield from retry_failures(evidence, truth, settings, rng)
        if hints_at_a_mode(evidence, verdict, settings.accuracy):
            yield from search_on_model(evidence, self._model, truth, settings, rng)
        self._replays.add_for(evidence, verdict, self._model, rng)
        if misfits.is_lost(evidence):
            if misfits.stays_lost(evidence, self._misfits):
                peak = self._replays.add_at_peak(evidence.surrogate, self._model, rng)
                # The region follows the calls, so this also moves a wall that holds the peak back.
                yield Batch.of("learn", peak)
            return
        yield from acquisition.place_limit(evidence, self._limits, truth, settings.accuracy)
        goal = Goal.of(evidence, verdict, settings.accuracy, misfits.has_stalled(self._misfits, 2))
        # In a long tail one call mends the worst draw, and the next sample brings another.
        goal = replace(goal, calls=2 ** self._setbacks["theory"] // 2)
        yield acquisition.next_calls(
            evidence, verdict, goal, self._model, self._limits, truth, settings
        )

    @property
    def _design_size(self) -> int:
        """Enough calls to show roughly where the posterior is, or as many as can run at once."""
        slow = int(np.sum(~self._truth.space.fast))
        return max(2 * slow + 6, min(self._truth.evaluators.size, 4 * quadratic_coefficients(slow)))

    def _theory_failures(self, table: EvaluationTable, replays: EvaluationTable) -> Floats:
        """A failure that a replay repeats is the likelihood's own, and says nothing of a limit."""
        failed = table[table.first & ~table.ok]
        repeated = np.isin(failure_kinds(failed), failure_kinds(replays[~replays.ok]))
        again = self._model.replay(failed.points[repeated], self._truth.evaluators)
        repeated[repeated] = ~with_walls(again, self._truth.penalty_level).ok
        return failed.points[~repeated]


def _cloud(previous: Emulator, draws: Draws | None, rng: np.random.Generator) -> Floats:
    """Points that cover the posterior and its arms, in random order."""
    if draws is None:
        return previous.anchors
    return rng.permutation(np.vstack([draws.points[: _CLOUD // 2], draws.warm[: _CLOUD // 2]]))
