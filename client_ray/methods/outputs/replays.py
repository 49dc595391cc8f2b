"""Where the likelihood is replayed. Every row tests one network, and trains all later ones."""

from functools import partial

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.errors import RunError
from client_ray.methods.failures import edge_probes
from client_ray.methods.modes import around, false_share, near_anchors, underrated
from client_ray.methods.outputs.errors import is_far_off, process_errors
from client_ray.methods.outputs.laplace import about_peak, narrowed
from client_ray.methods.outputs.model import Model
from client_ray.network.emulator import Emulator
from client_ray.network.quadratic import quadratic_coefficients
from client_ray.network.region import fold
from client_ray.runs.budget import Truth, commonest_failure
from client_ray.runs.penalties import penalty_level, with_walls
from client_ray.runs.replays import ReplayStore
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import Draws
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.verdict.comparison import Comparison
from client_ray.verdict.evidence import Evidence, Replayed
from client_ray.verdict.judge import Verdict

# Shares of a batch: posterior draws, those that follow its arms, and the walkers at each other
# temperature from the coldest up. Hot rows keep false peaks from growing.
_POSTERIOR, _WARM, _TEMPERED = 0.35, 0.3, (0.02, 0.05, 0.17, 0.08, 0.03)
_FEWEST_ROWS = 400
# While the network is at fault its rows grow by this share, up to so many for each weight.
_GROWTH, _MOST_ROWS_A_WEIGHT = 0.3, 5


def batch_size(space: Space) -> int:
    return max(int(1.5 * quadratic_coefficients(space.dimension + 6)), _FEWEST_ROWS)


def most_rows(surrogate: Emulator | None) -> int:
    """More would only slow the training."""
    return _MOST_ROWS_A_WEIGHT * surrogate.fit.layout.size if surrogate else 10**6


def first_points(space: Space, calls: EvaluationTable, rng: np.random.Generator) -> Floats:
    """Between the calls; and as wide as the reference in the fast parameters that they share."""
    ends = rng.choice(calls.points, (2, batch_size(space)))
    points = ends[0] + rng.random((ends.shape[1], 1)) * (ends[1] - ends[0])
    widths = np.where(np.ptp(calls.points, axis=0) > 0, calls.points.std(axis=0), space.widths)
    points = fold(space, points + space.fast * widths * rng.normal(size=points.shape))
    return points[np.isfinite(space.log_prior(points))]


def best_walker(surrogate: Emulator, draws: Draws) -> Floats:
    """It stands for the best fit: (1, d)."""
    coldest = draws.tempered[min(draws.tempered)]
    return coldest[np.argmax(surrogate.log_posterior(coldest))][None]


class Replays:
    def __init__(self, truth: Truth, settings: Settings) -> None:
        self._truth, self._settings = truth, settings
        self._store, self._count = ReplayStore(truth.folder.path / "replays"), 0

    def stored(
        self, model: Model, scores: Floats, known: Floats, rng: np.random.Generator
    ) -> tuple[EvaluationTable, Floats]:
        """All rows, and their mix of the calls' `scores`. The first are made at `known` draws."""
        calls, signature = model.calls.call, model.mixer.signature
        if (found := self._store.read(calls, scores, signature)) is None:
            if len(known) < batch_size(model.space) / 2:
                cloud = first_points(model.space, model.calls, rng)
                density = partial(model.log_posterior, evaluators=self._truth.evaluators)
                known = np.vstack([known, narrowed(model.space, density, cloud)])
            self._add(model, known)
            return self.stored(model, scores, known, rng)
        self._store.note_scores(calls, model.scores, signature)
        level = penalty_level(found[0], self._truth.table())
        level = self._truth.penalty_level = max(self._truth.penalty_level, level)
        rows, self._count = with_walls(found[0], level), len(found[0])
        if rows.ok.sum() <= model.space.dimension:
            raise RunError(
                "The likelihood fails on modelled outputs of the theory code, most often with: "
                f"{commonest_failure(rows)[1]}\nGo on with --resume --set learn=likelihood."
            )
        return rows, found[1]

    def test(
        self, surrogate: Emulator, model: Model, draws: Draws, rng: np.random.Generator
    ) -> Replayed:
        best = best_walker(surrogate, draws)
        drawn, arms, *tempered = _spread(draws, batch_size(model.space), rng)
        points = np.vstack([best, drawn, draws.warm[: len(arms)], *tempered, draws.heaviest])
        rows = with_walls(self._add(model, points), self._truth.penalty_level)
        plain, warm = rows[1 : 1 + len(drawn)], rows[1 + len(drawn) :][: len(arms)]
        at_peak = 2 * abs(rows.log_likelihood[0] - surrogate.extrapolated(best)[0])
        return Replayed(
            _compared(surrogate, plain, np.ones(len(plain))),
            _compared(surrogate, warm, draws.warm_weights[: len(warm)]),
            failed=1 - float(plain.ok.mean()),
            rows=rows,
            peak_errors=(process_errors(surrogate, best)[0], at_peak if rows.ok[0] else 0.0),
        )

    def add_for(
        self, evidence: Evidence, verdict: Verdict, model: Model, rng: np.random.Generator
    ) -> None:
        """Rows where the network underrates points; near the best, against false peaks; on the
        likelihood's own edge; and more of all if the network is at fault."""
        assert evidence.replayed
        known = self._truth.table().joined(evidence.replayed.rows)
        centres = underrated(evidence, known, self._settings.accuracy / 4)
        count = min(20 * len(centres), batch_size(model.space) // 2)
        points = [centres, around(centres, count, evidence, rng)]
        if len(drawn := evidence.replayed.draws.table.log_likelihood):
            local = int(false_share(evidence.surrogate, drawn) * batch_size(model.space))
            points.append(near_anchors(evidence.surrogate, local, rng))
        if evidence.surrogate.fit.edge and not evidence.replayed.rows.ok.all():
            points.append(edge_probes(evidence, 2 * batch_size(model.space)))
        room = most_rows(evidence.surrogate) - self._count
        if "network" in verdict.questions and not is_far_off(evidence, self._settings.accuracy):
            points += _spread(evidence.draws, min(int(_GROWTH * self._count), room), rng)
        self._add(model, np.vstack(points))

    def add_at_peak(self, surrogate: Emulator, model: Model, rng: np.random.Generator) -> Floats:
        """Rows about the model's peak, which an optimiser finds without a network. Returns it."""
        density = partial(model.log_posterior, evaluators=self._truth.evaluators)
        known = np.vstack([model.calls.points, surrogate.anchors]).clip(*surrogate.box)
        if not np.isfinite(values := density(known)).any():
            return known[:0]
        start, count = known[np.nanargmax(values)], batch_size(model.space)
        self._add(model, rows := about_peak(model.space, density, surrogate.box, start, count, rng))
        return rows[:1]

    def _add(self, model: Model, points: Floats) -> EvaluationTable:
        weights = model.weights(points)
        rows = model.replay(points, self._truth.evaluators, weights)
        if len(rows):
            self._store.add(rows, weights, model.calls.call, model.mixer.signature)
        return rows


def _compared(surrogate: Emulator, rows: EvaluationTable, weights: Floats) -> Comparison:
    good, weights = rows[rows.ok], weights[rows.ok]
    return Comparison(good, surrogate.extrapolated(good.points), weights / (weights.sum() or 1))


def _spread(draws: Draws, count: int, rng: np.random.Generator) -> list[Floats]:
    """About `count` points, in parts. The first part is of the posterior."""
    tempered = [draws.tempered[heat] for heat in sorted(draws.tempered)]
    parts = zip(
        [draws.points, draws.warm, *tempered], [_POSTERIOR, _WARM, *_TEMPERED], strict=False
    )
    return [
        distinct_rows(rng.choice(cloud, min(max(int(count * share), 0), len(cloud)), replace=False))
        for cloud, share in parts
    ]
