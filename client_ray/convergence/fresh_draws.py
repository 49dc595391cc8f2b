"""The stage that holds the surrogate against true evaluations of its own posterior draws."""

from dataclasses import replace

import numpy as np

from client_ray.acquisition import batch_sizes
from client_ray.acquisition.proposals import Quota, propose
from client_ray.acquisition.tails import Tails
from client_ray.arrays import Floats
from client_ray.base import Iteration, Verdict
from client_ray.convergence import criteria
from client_ray.convergence.comparison import Comparison
from client_ray.convergence.criteria import criterion
from client_ray.convergence.error import Intervals, StatedError
from client_ray.convergence.evidence import Evidence, Tested
from client_ray.convergence.failures import unexplained_failures
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Derived, Parameter, Space
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.frame import shortest_offsets

_REMEMBERED_ITERATIONS = 8
# Enough posterior draws for a rare event, such as a moved edge.
_DRAWS = 16_384
# A derived parameter is given up when this many times the calls have not made it right.
_DERIVED_PATIENCE = 2


class FreshDraws:
    """No fit is ever judged at its own training points."""

    def __init__(self) -> None:
        self._earlier: list[Tested] = []
        self._calls_when_only_derived_failed = 0

    def __call__(self, this: Iteration, verdict: Verdict) -> Verdict:
        earlier, accuracy = self._earlier[-_REMEMBERED_ITERATIONS:], this.settings.accuracy
        self._earlier = [*earlier, Tested.of(this)]
        rms_limit = criteria.rms_limit(this.noise, this.settings)
        untested = verdict.adding(criterion("chi2_rms", None, rms_limit))
        if not verdict.passed or this.truth.limit:
            return untested
        check = _Check(this, earlier)
        if not check.evaluate():
            return untested
        refitted = this.surrogate.with_edge_of(this.truth.training_table(), this.rng())
        unexplained = unexplained_failures(this, refitted)
        comparison, error, unlearned = check.measure(refitted)
        verdict = replace(verdict, error=error).adding(
            criterion("chi2_rms", comparison.rms, rms_limit),
            criterion("unexplained_failures", unexplained, 0),
            check=comparison.record(this.noise, float(error.surrogate.max())),
            unlearned=unlearned,
            warnings=[
                f"The derived parameter {name} is learned only to {rms:.2g} σ rms."
                for name, rms in unlearned.items()
            ],
        )
        if error.derived.any():
            verdict = self._judge_derived(this, verdict, float(error.derived.max()))
        limit = criteria.BEFORE_CHAIN * accuracy
        return verdict.adding(criterion("interval_shift", error.before_chain, limit))

    def _judge_derived(self, this: Iteration, verdict: Verdict, rms: float) -> Verdict:
        learned = criterion("derived", rms, criteria.DERIVED_RMS * this.settings.accuracy)
        if verdict.passed and not learned.passed:
            calls = int(this.truth.table().leads.sum())
            first = self._calls_when_only_derived_failed or calls
            self._calls_when_only_derived_failed = first
            if calls >= _DERIVED_PATIENCE * first:
                verdict = verdict.ending("require_derived")
        return verdict.adding(learned)


class _Check:
    def __init__(self, this: Iteration, earlier: list[Tested]) -> None:
        self._this, self._draws = this, this.samples.draws[:_DRAWS]
        self._fast_rows = batch_sizes.fast_rows(this)
        # The many rows of a call reach the tails of the fast parameters by themselves.
        self._tails = Tails(self._draws, ~this.space.fast | (self._fast_rows == 0))
        self._evidence = Evidence(this, earlier)

    def evaluate(self) -> bool:
        """Spend what the evidence lacks, and at least half a check. Whether enough returned."""
        this, tails, held = self._this, self._tails, self._evidence.rows()
        size = criteria.check_size(0.0, this.settings)
        each = max(size // (2 * tails.count), 1)
        plain = max(size - each * tails.count, size // 2)
        wanted, kinds = plain + each * tails.count, held.purpose[held.leads]
        each *= bool(np.sum(kinds == "tail") < each * tails.count)
        in_tails = each * tails.count
        new = max(in_tails + max(plain - int(np.sum(kinds == "check")), 0), size // 2)
        edge = batch_sizes.edge_probes(this, new)
        plain = batch_sizes.whole_waves(this, new + edge) - in_tails - edge
        propose(this, Quota(self._fast_rows, check=plain, tails=(tails, each), edge=edge))
        this.truth.wait()
        if not np.isin(self._evidence.rows().call, this.calls).any():
            return False
        wanted = max(wanted, self._average_out_scatter())
        # Failures may thin a check, but one that the budget cut short would lack its tails.
        return bool(self._evidence.rows().leads.sum() >= wanted / (1 if this.truth.limit else 2))

    def _average_out_scatter(self) -> int:
        """Add the draws that the rms calls for, unless it fails anyway. Returns the size."""
        this, seen = self._this, self._compare(self._evidence.rows(), by_baseline=True)
        tolerable = self._compare(seen.table).rms <= criteria.rms_limit(this.noise, this.settings)
        size = criteria.check_size(seen.rms * tolerable, this.settings)
        lacking = size - int(seen.table.leads.sum())
        if lacking > 0 and size > criteria.check_size(0.0, this.settings):
            propose(this, Quota(self._fast_rows, check=batch_sizes.whole_waves(this, lacking)))
            this.truth.wait()
        return size

    def _compare(self, table: EvaluationTable, by_baseline: bool = False) -> Comparison:
        predicted = self._evidence.predicted(table, by_baseline)
        return Comparison(table, predicted, self._tails.weights(table))

    def measure(self, refitted: Emulator) -> tuple[Comparison, StatedError, dict[str, float]]:
        """Also the derived parameters that miss their limit, with their rms error in σ."""
        this, table = self._this, self._evidence.rows()
        names, period = _reported(this.space)
        columns = self._columns_at(self._draws)
        intervals, comparison = Intervals(columns, period), self._compare(table)
        influence, weights = intervals.influence(columns), comparison.weights
        known = self._evidence.known_moves(table, weights, influence)
        at_rows = intervals.influence(self._columns_at(table.points))
        unmeasured = max((this.expected_error or 0.0) ** 2 - this.learner.misfit**2, 0) ** 0.5
        shifts = self._compare(table, by_baseline=True).shifts(at_rows, known, unmeasured)

        derived = self._derived_errors(intervals, table, weights)
        poor = derived > criteria.DERIVED_RMS * this.settings.accuracy
        kept = ~poor | this.settings.require_derived
        parts = shifts, np.tile(derived, (4, 1)), self._edge(intervals, refitted), influence.std(0)
        error = StatedError(np.array(names)[kept].tolist(), *(part[:, kept] for part in parts))
        return comparison, error, {names[i]: float(derived[i]) for i in np.flatnonzero(poor)}

    def _columns_at(self, points: Floats) -> Floats:
        return _columns(self._this.space, points, self._this.predict(points)[1])

    def _derived_errors(
        self, intervals: Intervals, table: EvaluationTable, weights: Floats
    ) -> Floats:
        """The rms error of each column in σ, at the rows that this surrogate has not seen: (k,)."""
        space, unseen = self._this.space, np.isin(table.call, self._this.calls)
        points, learned = table.points[unseen], table.derived[unseen].T
        true = dict(zip(space.learned_names, learned, strict=True))
        truth = _columns(space, points, true | space.computed_derived(points, true))
        misses = shortest_offsets(self._columns_at(points) - truth, np.zeros(1), intervals.period)
        with np.errstate(over="ignore"):
            misses = np.nan_to_num(np.abs(misses) / intervals.sigma, nan=np.inf).clip(max=1e6)
        misses[~np.isfinite(truth)] = 0
        return np.sqrt(np.average(misses**2, axis=0, weights=weights[unseen]))

    def _edge(self, intervals: Intervals, refitted: Emulator) -> Floats:
        """The moves by the mass that the last edge or the next would cut, and by that just cut."""
        this, last = self._this, self._this.previous or self._this
        before = last.samples.draws[:_DRAWS]
        doubted = last.surrogate.fails(self._draws) | refitted.fails(self._draws)
        moves = [
            np.abs(intervals.influence(self._columns_at(draws[cut])).sum(axis=0)) / len(draws)
            for draws, cut in ((self._draws, doubted), (before, this.surrogate.fails(before)))
        ]
        return moves[0] + moves[1]


def _reported(space: Space) -> tuple[list[str], Floats]:
    """The parameters whose intervals are quoted, which the χ² columns are not; their periods."""
    derived = [column for column in space.derived if not column.name.startswith("chi2")]
    columns: list[Parameter | Derived] = [*space.parameters, *derived]
    periods = [column.upper - column.lower if column.periodic else 0.0 for column in columns]
    return [column.name for column in columns], np.nan_to_num(periods, posinf=0.0)


def _columns(space: Space, points: Floats, derived: dict[str, Floats]) -> Floats:
    names = _reported(space)[0][space.dimension :]
    return np.column_stack([points, *(derived[name] for name in names)])
