"""The default rule: new points go where the network's ensemble disagrees most."""

import numpy as np

from client_ray.arrays import Floats, Integers, distinct_rows
from client_ray.methods.direct.calls import Calls
from client_ray.methods.modes import around, false_share, near_anchors, underrated
from client_ray.network.emulator import Emulator
from client_ray.network.rows import distances
from client_ray.runs.budget import Batch, Plan, Truth
from client_ray.runs.table import EvaluationTable
from client_ray.settings import Settings
from client_ray.verdict.criteria import EXPECTED_RMS, capped_rms
from client_ray.verdict.evidence import Evidence

# Shares of the chosen points, from temperature 1 up through √T_T and T_T to T_T².
_SHARES = (0.35, 0.3, 0.23, 0.12)
# Fast rows reach a little past the posterior.
_FAST_HEAT = (1.5, 3)
# The expected error, in units of `accuracy`, at which a surrogate may well have false peaks.
_WILD = 8
# The largest share of a batch that stays near the best training points.
_MOST_LOCAL = 0.85


def acquire(
    evidence: Evidence, calls: Calls, truth: Truth, settings: Settings, rng: np.random.Generator
) -> Plan[None]:
    accuracy, expected, table = settings.accuracy, evidence.expected, truth.table()
    error = 0.0 if expected is None else capped_rms(expected, accuracy) / accuracy
    # A surrogate that seems right needs only a second opinion.
    nearly_there = error < EXPECTED_RMS and evidence.check is None
    is_brief = nearly_there or _is_climbing(evidence.surrogate, table)
    size = calls.batch_size(settings.batch_growth / (3 if is_brief else 1))
    batch, count = calls.plain_and_edge(size)
    if evidence.check:
        # A failed check's points teach as well.
        count = max(count - len(evidence.check.calls) // 2, calls.overlap, count // 3)
    if error <= EXPECTED_RMS:
        near = around(underrated(evidence, table, accuracy), count // 2, evidence, rng)
        batch, count = batch + list(Batch.of("learn", near).calls), count - len(near)
    drawn = latest_draws(table)
    share = false_share(evidence.surrogate, drawn) if len(drawn) else 0.5 * (error > _WILD)
    local = int(count * _MOST_LOCAL * share)
    for temperature, points in _disputed(evidence, count - local, settings).items():
        batch += calls.at("learn", points, float(np.clip(temperature, *_FAST_HEAT)))
    batch += calls.at("learn", near_anchors(evidence.surrogate, local, rng), _FAST_HEAT[0])
    yield Batch(batch, calls.overlap)


def _is_climbing(surrogate: Emulator, table: EvaluationTable) -> bool:
    """Whether the last batch has left all earlier calls behind. Few steps go as far as many."""
    earlier = distances(surrogate.space, table)[table.iteration < table.iteration.max()]
    return bool(earlier.size and earlier.min() > surrogate.fit.floor)


def _disputed(evidence: Evidence, count: int, settings: Settings) -> dict[float, Floats]:
    """The most disputed samples at each temperature."""
    surrogate, draws = evidence.surrogate, evidence.draws
    clouds, chosen = sorted({1.0: draws.points[::-1], **draws.tempered}.items()), {}
    shares = np.cumsum(_SHARES[: len(clouds)])
    counts = np.diff(np.round(count * shares / shares[-1]), prepend=0).astype(int)
    highest = draws.chain.log_posterior[:1024].max()
    for (temperature, cloud), wanted in zip(clouds, counts, strict=True):
        cloud = distinct_rows(cloud[: max(settings.candidates // len(clouds), 2 * wanted)])
        differences = surrogate.disagreement(cloud)
        if differences.size:
            # A point counts as probable if it is so within twice the disagreement about it.
            distance = 2 * (highest - surrogate.log_posterior(cloud)) - 2 * differences.std(axis=1)
            differences /= surrogate.tolerance(distance)[:, None]
            cloud = cloud[most_disputed(differences, surrogate.fit.noise.total, wanted)]
        chosen[temperature] = cloud[:wanted]
    return chosen


def latest_draws(table: EvaluationTable) -> Floats:
    """The true log-likelihoods at plain draws of the last surrogate; −inf where they failed."""
    drawn = table[table.purpose == "check"]
    drawn = drawn[drawn.iteration == drawn.iteration.max(initial=0)]
    # A few failures mark an edge. Only if all fail does the peak lie beyond it.
    return drawn.log_likelihood[drawn.ok] if drawn.ok.any() else np.full(len(drawn), -np.inf)


def most_disputed(differences: Floats, noise: float, count: int) -> Integers:
    """Indices of `count` candidates, from the members' `differences` (n, members) at each.

    Each choice takes out the disagreement that its evaluation would settle, so that a batch does
    not crowd one spot. An ensemble spans only so many directions, hence a large batch is chosen
    in rounds, each from candidates of its own.
    """
    candidates, members = differences.shape
    count = min(count, candidates)
    rounds = max(-(-count // max(members // 2, 1)), 1)
    chosen = []
    for round_ in range(rounds):
        rows = np.arange(round_, candidates, rounds)
        factors = differences[rows] / np.sqrt(members)
        free = np.ones(len(rows), bool)
        for _ in range(round_, count, rounds):
            variances = np.einsum("ij,ij->i", factors, factors)
            best = int(np.argmax(np.where(free, variances, -1)))
            free[best] = False
            chosen.append(rows[best])
            # The square-root form of a Kalman update.
            total = variances[best] + noise**2 + 1e-300
            gain = 1 / (total + noise * np.sqrt(total))
            factors -= np.outer(gain * factors @ factors[best], factors[best])
    return np.array(chosen, int)
