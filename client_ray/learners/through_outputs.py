"""The network is fitted to the real likelihood, run on a model of the theory code's outputs."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from client_ray.arrays import Floats
from client_ray.base import AnyTrainer, LogLikelihood, Seed
from client_ray.errors import RunError
from client_ray.outputs.lapses import LAPSE, around_lapses
from client_ray.outputs.model import OutputModel
from client_ray.outputs.rows import ReplayedRows
from client_ray.outputs.trial import Trial
from client_ray.outputs.trust_region import trust_region
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.training_points import points_to_train_on
from client_ray.settings import Settings
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.loss import LARGEST_ERROR, capped_rms, loss_floor
from client_ray.surrogates.noise import Noise
from client_ray.surrogates.quadratic import quadratic_coefficients
from client_ray.surrogates.region import fold, region
from client_ray.truth.budget import Truth, commonest_failure

# The output model's doubt in χ², in units of `accuracy`, below which the network is fitted finely;
# and below which that goes on, since the doubt wavers with the draws.
READY, _STILL_READY = 1.8, 2.8
# Until then it has only to show where the posterior is, as the many rows of a fine fit would
# go stale with the next calls. It may miss by this share of the posterior's spread in χ², √(2d).
_ROUGH = 0.2
# With fewer calls for each coefficient of a quadratic, a model cannot tell its own error.
_CALLS_A_COEFFICIENT, _UNPROVEN = 1.5, 3.0
_PILOT_ROWS, _TEST_DRAWS, _DOUBT_DRAWS, _EDGE_ROWS = 40, 200, 2048, 3000
_FEWEST_ROWS, _GROWTH, _MOST_ROUNDS = 400, 0.6, 8
# Rows for each weight: from where it is ENOUGH that both errors pass a check together; the most.
_DEAR_ROWS, _MOST_ROWS, _ENOUGH = 1.5, 8, 2.1
# A round that leaves more of the network's error is the last.
_STALLED = 0.9

_log = logging.getLogger(__name__)


class OutputLearner:
    """Each fit goes round: draw from the network, replay there, train, until the two agree."""

    model: OutputModel

    def __init__(self, truth: Truth, trainer: AnyTrainer, settings: Settings) -> None:
        self._truth, self._trainer, self._settings = truth, trainer, settings
        self._space, self._floor = truth.space, loss_floor(truth.space.dimension, settings.kappa)
        self._rows = ReplayedRows(truth.evaluators, truth.table()[:0])
        self.misfit, dimension = 0.0, truth.space.dimension
        # The network's error after its last fine fit. A row that changes by less is still of use.
        self._attained = 0.0
        self._fewest_rows = max(2 * quadratic_coefficients(dimension), _FEWEST_ROWS)
        self._rough = max(_ROUGH * (2 * dimension) ** 0.5, settings.accuracy)

    def fit(self, previous: Emulator | None, iteration: int, seed: Seed) -> Emulator:
        rng, self._true = np.random.default_rng(seed), self._truth.training_table()
        self._fit_model()
        if previous is None:
            points = self._first_points(rng)
            pilot = self.model.replay(points[:_PILOT_ROWS], self._truth.evaluators)
            self._rows.add(self.model, self._trusted(points, pilot, self._true, rng))
            surrogate = self._train(None, self._rough, rng)
        else:
            surrogate = self._with_edge(previous.under(self._space, self._box(previous)), rng)
        surrogate, self.misfit, doubt = self._refine(surrogate, rng)
        noise = Noise(self.misfit, float(np.hypot(doubt, self.model.noise)))
        fit = self._trainer.add_derived(surrogate.fit, self._rows.table())
        return Emulator(self._space, replace(fit, noise=noise))

    def expected_error(self, surrogate: Emulator, draws: Floats) -> float:
        """The output model's doubt, and the network's error against the model."""
        return float(np.hypot(self.doubt(draws), self.misfit))

    def doubt(self, draws: Floats) -> float:
        """The rms error in χ² of the output model alone, without noise."""
        accuracy, slow = self._settings.accuracy, int(self.model.slow.sum())
        judges_itself = len(self.model.calls) >= _CALLS_A_COEFFICIENT * quadratic_coefficients(slow)
        doubt = capped_rms(self.model.doubt(draws[:_DOUBT_DRAWS]), accuracy)
        return doubt if judges_itself else max(doubt, _UNPROVEN * accuracy)

    def noise(self, surrogate: Emulator) -> float:
        return self.model.noise

    @property
    def cheap_truth(self) -> LogLikelihood:
        model = self.model

        def log_likelihood(points: Floats) -> Floats:
            rows = model.replay(points, self._truth.evaluators)
            return np.where(rows.ok, rows.log_likelihood, -np.inf)

        return log_likelihood

    def _refine(
        self, surrogate: Emulator, rng: np.random.Generator
    ) -> tuple[Emulator, float, float]:
        """A network that agrees with the model, its error at new draws, and the model's doubt."""
        settings, accuracy, fault = self._settings, self._settings.accuracy, np.inf
        fine = self._attained > 0
        for round_ in range(_MOST_ROUNDS + 1):
            size = max(self._fewest_rows, int(_GROWTH * len(self._rows)))
            draws, more = self._trainer.run(
                points_to_train_on, surrogate, size, settings, _seed(rng)
            )
            doubt, tests = self.doubt(draws), self._rows.add(self.model, draws[:_TEST_DRAWS])
            fine = doubt <= (_STILL_READY if fine else READY) * accuracy or bool(self._truth.limit)
            typical = float(np.median(self.model.doubt(draws[:_TEST_DRAWS])))
            aim = max(accuracy, typical / 2) if fine else max(self._rough, typical)
            trial = Trial(surrogate, self._trainer, tests)
            if round_ == 0:
                allowed = partial(trial.tolerance, max(aim, self._attained), self._floor)
                self._rows.drop_stale(self.model, allowed)
            more = self._trusted(rng.permutation(more), tests, self._rows.table(), rng)
            # A fine fit is also tried in the tails, where a check would find its faults dearly.
            early, more = np.split(more, [self._fewest_rows if fine else 0])
            tried = self._rows.add(self.model, early)
            if round_ == 0:
                tried = tried.joined(self._replay_calls(trial, aim))
            error, excess = trial.error(aim), trial.excess(tried)
            before, fault = fault, max(error, excess.max(initial=0) / LAPSE)
            _log.debug("%d rows: doubt %.3f, fault %.3f", len(self._rows), doubt, fault)
            plenty = len(self._rows) / surrogate.fit.layout.size
            enough = plenty > _DEAR_ROWS and np.hypot(fault, doubt) <= _ENOUGH * accuracy
            # After a failed check the network has to get better.
            enough &= round_ > 0 or "tail" not in self._true.purpose
            stalled = round_ > 1 and _STALLED * before < fault < LARGEST_ERROR * aim / 2
            if fault <= aim or enough or stalled or round_ == _MOST_ROUNDS:
                break
            if plenty < _MOST_ROWS:
                self._rows.add(self.model, more if fine else more[: self._fewest_rows])
            if fault > error:
                most = self._fewest_rows
                lapses = around_lapses(self._space, tried.points, excess, draws, aim, most, rng)
                self._rows.add(self.model, lapses)
            surrogate = self._train(surrogate, aim, rng)
        self._attained = min(error, _ENOUGH * accuracy) if fine else 0.0
        return surrogate, error, doubt

    def _fit_model(self) -> None:
        true, store = self._true, self._truth.folder.evaluations.outputs
        calls = true[true.ok & true.leads & np.isin(true.call, list(store.calls()))]
        # The model holds only around its calls, whatever the network makes of it.
        self._region = region(self._space, calls.points, self._settings)
        self.model = OutputModel.fit(
            self._space, calls, store, self._region, self._floor, self._truth.evaluators
        )

    def _first_points(self, rng: np.random.Generator) -> Floats:
        """Between the calls in the slow parameters, and around the reference in the fast ones."""
        space, count = self._space, self._fewest_rows
        ends = rng.choice(self._true.points[self._true.ok & self._true.leads], (2, count))
        points = ends[0] + rng.random((count, 1)) * (ends[1] - ends[0])
        points[:, space.fast] += (
            rng.normal(size=points.shape)[:, space.fast] * space.widths[space.fast]
        )
        points = fold(space, points)
        return points[np.isfinite(space.log_prior(points))]

    def _trusted(
        self,
        points: Floats,
        pilot: EvaluationTable,
        known: EvaluationTable,
        rng: np.random.Generator,
    ) -> Floats:
        return trust_region(self._space, points, pilot, known, self._floor, rng)

    def _box(self, previous: Emulator | None) -> Floats:
        """It follows the calls in the slow parameters, and the replayed rows in the fast ones."""
        rows = self._rows.table()
        if previous is not None and not rows.ok.any():
            return np.where(self._space.fast, previous.box, self._region)
        around_rows = region(self._space, rows.points[rows.ok], self._settings)
        return np.where(self._space.fast, around_rows, self._region)

    def _train(self, previous: Emulator | None, aim: float, rng: np.random.Generator) -> Emulator:
        rows, space = self._rows.table(), self._space
        if rows.ok.sum() <= space.dimension:
            raise RunError(
                "The likelihood fails on modelled outputs of the theory code, most often with: "
                f"{commonest_failure(rows)[1]}\nGo on with --resume --set learn=likelihood."
            )
        box = self._box(previous)
        start = previous.fit if previous else None
        fit = self._trainer.train_on_replays(rows, box, start, aim / 2, [_seed(rng)])
        return self._with_edge(Emulator(space, fit), rng)

    def _with_edge(self, surrogate: Emulator, rng: np.random.Generator) -> Emulator:
        """True calls show where the theory code fails, and replays where the likelihood does."""
        surrogate, rows = surrogate.with_edge_of(self._true, rng), self._rows.table()
        beyond = surrogate.fails(rows.points)
        if (rows.ok | beyond).all():
            return surrogate
        rows = replace(rows, status=np.where(beyond, "undefined", rows.status))
        both = surrogate.with_edge_of(
            self._true.joined(rows[rng.permutation(len(rows))[:_EDGE_ROWS]]), rng
        )
        return both if both.has_edge else surrogate

    def _replay_calls(self, trial: Trial, aim: float) -> EvaluationTable:
        """Every call, as one may lie in a new mode; and the other true rows that are underrated."""
        true = self._true[self._true.ok]
        underrated = trial.excess(true) > LAPSE * aim
        underrated &= np.cumsum(underrated) <= self._fewest_rows
        return self._rows.add(self.model, true.points[true.leads | underrated])


def _seed(rng: np.random.Generator) -> int:
    """For a task of the Trainer, which would advance only its own copy of `rng`."""
    return int(rng.integers(2**63))
