"""The check: true calls at draws of a surrogate's own posterior, which it has not seen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, distinct_rows
from client_ray.methods.tails import Tails
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.runs.table import EvaluationTable, Purpose
from client_ray.verdict.comparison import Comparison
from client_ray.verdict.evidence import Evidence

_DRAWS = 16_384


def whole_waves(count: int, truth: Truth) -> int:
    """Filled up so that no Evaluator idles, but never to more than twice `count`."""
    pool = max(truth.evaluators.size, 1)
    return min(-(-count // pool) * pool, 2 * count)


class Check:
    def __init__(
        self,
        evidence: Evidence,
        truth: Truth,
        rng: np.random.Generator,
        with_fast_rows: Callable[[Floats], list[Floats]] = lambda points: list(points[:, None]),
        fast_tails: bool = False,
    ) -> None:
        """`fast_tails` asks for calls in the tails of the fast parameters too."""
        self._surrogate, self._truth, self._rng = evidence.surrogate, truth, rng
        self._unused = distinct_rows(evidence.draws.points[:_DRAWS])
        self._tails = Tails(self._unused, ~truth.space.fast | fast_tails)
        self._with_fast_rows, self._rows, self._wanted = with_fast_rows, truth.results([]), 0
        self._known = self._rows

    def make(
        self, size: int, fewest_plain: int, edge: Floats, known: EvaluationTable | None = None
    ) -> Plan[Comparison | None]:
        """About `size` draws, and one or more in each tail. The points `edge` go with them.

        Draws that are `known` from other checks spare all calls but the `fewest_plain`.
        """
        known = self._known if known is None else known
        each, draws = max(size // (2 * self._tails.count), 1), self._unused[::-1]
        picked = self._tails.pick(np.vstack([known.points, draws]), each, self._rng, len(known))
        in_tails, plain = np.isin(np.arange(len(known)), picked), size - len(picked)
        spared = np.flatnonzero(~in_tails & (known.purpose == "check"))[
            : max(plain - fewest_plain, 0)
        ]
        known = replace(known, purpose=np.where(in_tails, "tail", "check"))
        self._known = known[np.union1d(np.flatnonzero(in_tails), spared)]
        tails = draws[picked[picked >= len(known)] - len(known)]
        plain, others = max(plain - len(spared), fewest_plain), len(tails) + len(edge)
        calls = self._calls("tail", tails) + list(Batch.of("edge", edge).calls)
        self._wanted = len(tails)
        return (yield from self.add(whole_waves(plain + others, self._truth) - others, calls))

    def add(self, plain: int, others: list | None = None) -> Plan[Comparison | None]:
        """More plain draws. None if too few of all the check's calls have returned."""
        points, self._unused = np.split(self._unused, [plain])
        self._wanted += len(points)
        rows = yield Batch(self._calls("check", points) + (others or []))
        self._rows = self._rows.joined(rows[rows.purpose != "edge"])
        good: EvaluationTable = self._rows[self._rows.ok]
        # Failures may thin a check, but one that the budget cut short would lack its tails.
        if good.first.sum() < self._wanted / (1 if self._truth.limit else 2):
            return None
        good = self._known.joined(good)
        predicted, calls = self._surrogate.extrapolated(good.points), self._rows.call.tolist()
        return Comparison(good, predicted, self._tails.weights(good), tuple(set(calls)))

    def _calls(self, purpose: Purpose, points: Floats) -> list[tuple[Purpose, Floats]]:
        return [(purpose, rows) for rows in self._with_fast_rows(points)]
