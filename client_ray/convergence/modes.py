"""The stage that looks for probability far from the known posterior.

It adds no criterion. What it finds is a stored point, which the surrogate must then account for.
"""

from functools import partial

import numpy as np

from client_ray.acquisition import scouts
from client_ray.arrays import Floats
from client_ray.base import Iteration, LogLikelihood, Verdict
from client_ray.convergence import criteria
from client_ray.convergence.climbing import Climb, chance_of_a_hint
from client_ray.convergence.stages import excess_probability
from client_ray.runs.records import ModeSearch
from client_ray.surrogates.emulator import Emulator

# Points on a cheap truth, at milliseconds each; and the true calls that may confirm its finds.
_CHEAP_SCOUTS, _CONFIRMATIONS = 1000, 2


class OtherModes:
    def __init__(self) -> None:
        self._before_scouts: Emulator | None = None

    def __call__(self, this: Iteration, verdict: Verdict) -> Verdict:
        """Before the check, whose calls a find would waste."""
        if this.truth.limit:
            return verdict
        posterior, cheap = scouts.Ellipsoid(this.samples.draws), this.learner.cheap_truth
        if cheap is None:
            self._scout(this, posterior)
        if not verdict.passed:
            return verdict
        if cheap:
            tried = _on_model(this, posterior, cheap)
        else:
            tried = _on_truth(this, posterior, self._before_scouts or this.surrogate)
        tried, table = scouts.in_shell(this.space, posterior, tried), this.truth.table()
        centres = scouts.shell_points(this.space, posterior, _CHEAP_SCOUTS, this.rng())
        centres = centres[~this.surrogate.fails(centres)]
        search = ModeSearch(
            points=len(tried),
            calls=int(np.sum(table.leads & (table.purpose == "scout"))),
            on_model=cheap is not None,
            nearest=scouts.NEAREST,
            farthest=scouts.FARTHEST,
            chance=chance_of_a_hint(posterior.whiten(tried), posterior.whiten(centres)),
        )
        return verdict.adding(mode_search=search)

    def _scout(self, this: Iteration, posterior: scouts.Ellipsoid) -> None:
        """Once, as soon as this mode is known, so that the scouts also teach its far tails."""
        rough = (this.expected_error or 0.0) > criteria.KNOWN_MODE * this.settings.accuracy
        if self._before_scouts or rough:
            return
        self._before_scouts, table = this.surrogate, this.truth.table()
        count, leads = scouts.scout_count(this.space, this.settings), table[table.leads]
        points = scouts.scout_points(this.space, posterior, leads.points, count, this.rng())
        unspent = max(count - int(np.sum(leads.purpose == "scout")), 0)
        this.truth.submit([("scout", point[None]) for point in points[:unspent]], this.number)


def _on_truth(this: Iteration, posterior: scouts.Ellipsoid, before_scouts: Emulator) -> Floats:
    """Climb from the stored points that hint at a mode. Returns all that were looked at."""
    if scouts.scout_count(this.space, this.settings) == 0:
        return this.samples.draws[:0]
    this.truth.wait()
    table = this.truth.table()
    table = table[table.ok & table.leads]
    values = table.log_likelihood + this.space.log_prior(table.points)

    def expected(points: Floats) -> Floats:
        return this.trainer.predict(before_scouts.fit, points)[0] + this.space.log_prior(points)

    climb = Climb(this.space, posterior, values.max(), partial(_true_log_posterior, this), expected)
    # The far points that the surrogate chose lie on arms of the mode that it knows.
    blind = np.isin(table.purpose, ("start", "scout", "reused"))
    climb.follow_hints(table.points[blind], values[blind])
    return table.points


def _on_model(this: Iteration, posterior: scouts.Ellipsoid, cheap: LogLikelihood) -> Floats:
    """Scout and climb on the cheap truth, and evaluate the best that the surrogate lacks."""
    space, seen = this.space, []

    def log_posterior(points: Floats) -> Floats:
        seen.append((points, cheap(points) + space.log_prior(points)))
        return seen[-1][1]

    count = _CHEAP_SCOUTS if this.settings.scouts is None else this.settings.scouts
    tried = scouts.scout_points(space, posterior, this.samples.draws[:0], count, this.rng())
    if len(tried):
        peak = float(this.log_posterior(this.surrogate.anchors).max())
        climb = Climb(space, posterior, peak, log_posterior, this.log_posterior)
        climb.follow_hints(tried, log_posterior(tried))
        points, values = (np.concatenate(column) for column in zip(*seen, strict=True))
        limit = criteria.excess_limit(this.noise, this.settings)
        lacking = excess_probability(this, points, values) > limit
        _true_log_posterior(this, points[lacking][np.argsort(-values[lacking])[:_CONFIRMATIONS]])
    return tried


def _true_log_posterior(this: Iteration, points: Floats) -> Floats:
    """Spends true evaluations. It is −inf where they fail, or the limits allow no call."""
    log_prior = this.space.log_prior(points)
    calls = this.submit([("scout", point[None]) for point in points[np.isfinite(log_prior)]])
    this.truth.wait()
    table = this.truth.results(calls)
    table = table[table.ok]
    found = dict(zip(map(bytes, table.points), table.log_likelihood, strict=True))
    return log_prior + [found.get(bytes(point), -np.inf) for point in points]
