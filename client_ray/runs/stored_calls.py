"""The stored calls that are made again, to see whether the likelihood has changed."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.hosts.repetition import LOG_LIKELIHOOD, Quantities, StoredCall, quantities
from client_ray.runs.outputs import OutputStore
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

_RANKS = (0.5, 0.8, 0.2)
"""Among the calls, from the best. At the peak itself a shift of the posterior hardly shows."""
_DEPTH = 300.0
"""Of the log-likelihood below the best. A penalty is the same whatever the theory gives."""
_FOR_SPREAD = 8
_NUDGE = 1e-6
_RELATIVE_SCALES = (1e-4, 1e-2)
"""The least and the most, since the spread between calls may be nothing, or the prior's."""
_REPLAY_SLACK, _REQUEST_SLACK = 5, 20
"""A replay is close to a true call, and other data may set the theory code's precision anew."""


def calls_to_repeat(
    space: Space, table: EvaluationTable, store: OutputStore, outermost: bool = False
) -> list[StoredCall]:
    """Up to three of `table`, whose outputs are in `store`. Empty if no call has worked.

    The `outermost` are instead those at both ends of each slow parameter, where a new cut shows.
    """
    table = table[table.ok & table.first]
    if len(table) == 0:
        return []
    # The new likelihood on the outputs of a run with other data.
    replayed = (table.purpose == "reused") & ~table.ran_theory
    best, recorded = table.log_likelihood.max(), store.calls()
    rows = np.argsort(-table.log_likelihood, kind="stable")
    for preferred in (~replayed, table.log_likelihood > best - _DEPTH):
        rows = rows[preferred[rows]] if preferred[rows].any() else rows
    ranks = [*_RANKS, *np.linspace(0, 1, _FOR_SPREAD, endpoint=False)]
    typical = list(dict.fromkeys(rows[int(rank * len(rows))] for rank in ranks))
    chosen = typical[: len(_RANKS)]
    if outermost:
        slow = table.points[rows][:, ~space.fast | space.fast.all()]
        chosen = list(np.unique(rows[np.append(slow.argmin(axis=0), slow.argmax(axis=0))]))

    def values_in(row: int) -> Quantities:
        outputs = store.read(table.call[row]) if table.call[row] in recorded else None
        stored = replace(table.evaluation(row, space.learned_names), outputs=outputs)
        return {name: x for name, x in quantities(stored).items() if np.isfinite(x).all()}

    values = [values_in(row) for row in typical]
    spread = np.ptp(table.points[typical], axis=0)
    step = _NUDGE * np.where(spread > 0, np.minimum(spread, space.widths), space.widths)
    calls = []
    for row in chosen:
        own = values_in(row)
        # A shift of δ in σ changes the log-likelihood by δ times the distance from the peak.
        unit = np.sqrt(1 + best - table.log_likelihood[row])
        scales = {}
        for name, value in own.items():
            if name == LOG_LIKELIHOOD or name.startswith("chi2__"):
                scales[name] = unit * (1 if name == LOG_LIKELIHOOD else 2)
            else:
                alike = [x[name] for x in values if name in x and x[name].shape == value.shape]
                scales[name] = _scale(np.array(alike or [value]))
            if replayed[row]:
                scales[name] *= _REQUEST_SLACK if value.ndim else _REPLAY_SLACK
        point = table.points[row]
        nudge = np.where(space.upper - point < point - space.lower, -step, step)
        calls.append(StoredCall(int(table.call[row]), point, nudge, own, scales))
    return calls


def _scale(values: Floats) -> Floats:
    """Of each number, from its `values` in several calls."""
    size = np.abs(values).max(axis=0)
    # An entry that is zero but for rounding is measured against its neighbours.
    size = np.maximum(size, max(1e-6 * size.max(initial=0), 1e-100))
    spread = values.std(axis=0) if len(values) >= len(_RANKS) else size
    return np.clip(spread, *(bound * size for bound in _RELATIVE_SCALES))
