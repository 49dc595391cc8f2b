"""Shows on a run's first calls that their stored outputs give the true likelihood back."""

import numpy as np

from client_ray.hosts.playback import NO_THEORY, obstacle
from client_ray.hosts.problem import Evaluation
from client_ray.truth.budget import Truth
from client_ray.truth.mixer import Mixer

PROOF_CALLS = 2
"""With one, a likelihood that reads the theory code's own memory would pass."""


def playback_obstacle(truth: Truth, *, weigh_cost: bool) -> str | None:
    """Why the outputs cannot be learned, as a clause; None if they can. It spends no call."""
    table, store = truth.table(), truth.folder.evaluations.outputs
    table = table[table.ok & (table.purpose != "reused")]
    calls = np.unique(table.call)[:PROOF_CALLS]
    if not store.calls().issuperset(calls.tolist()):
        return store.unrecorded or (
            "the first calls have no outputs" if truth.space.theory_keys else NO_THEORY
        )
    trials: list[tuple[Evaluation, Evaluation | None]] = []
    for call in calls:
        rows, outputs = table[table.call == call], store.read(call)
        replays = truth.evaluators.replay(rows.points, np.ones((len(rows), 1)), Mixer.of([outputs]))
        for row, replayed in enumerate(replays):
            true = Evaluation(
                rows.log_likelihood[row],
                derived=dict(zip(truth.space.learned_names, rows.derived[row], strict=True)),
                ran_theory=row == 0,
                seconds=rows.seconds[row],
                outputs=outputs,
            )
            trials.append((true, replayed))
    return obstacle(trials, weigh_cost=weigh_cost)
