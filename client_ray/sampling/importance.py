"""Adaptive multiple importance sampling (Cornuet et al. 2012), which tells where the mass is.

Walkers refill a thin arm far more slowly than their statistics show. A weight says at once that a
place is short of draws. So the mixture is refitted to weights, and never to its own draws.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from client_ray.arrays import Floats, Integers
from client_ray.sampling.conditional import Conditional
from client_ray.sampling.mixture import Mixture, blend, fit_mixture
from client_ray.sampling.probit import LARGEST, Probit
from client_ray.sampling.target import Target

BATCH, _HEAVY = 4096, 256
# Draws of the fast parameters that estimate the weight of a slow point. One is kept.
_FAST_DRAWS = 4
# Shares of a proposal: of the tempered draws, the heaviest, the hot mixture, and a wide component.
_SHARES = 0.6, 0.2, 0.15, 0.05
_WIDE = 2.0
# Rounds in which the proposal cools, and how many of the latest each one learns from.
_MOST_ROUNDS, _REMEMBERED = 7, 3
# In more dimensions the heat that weights can bear no longer reaches the tips of arms.
_MOST_HEATED_DIMENSIONS = 8
# The tails' own share of a proposal, and the outer mass that they follow. Less moves no interval.
_TAIL_SHARE, _FAR_TAIL = 0.6, 1e-3


@dataclass(frozen=True)
class Weighted:
    points: Floats
    log_marginal: Floats
    """An unbiased estimate of the log-density of the slow parameters' probits."""
    log_proposal: Floats
    """Of a series of rounds, so that a later proposal takes the weight off an early find."""

    def weights(self, temperature: float = 1.0) -> Floats:
        """Only the slow parameters are tempered."""
        return softmax(self.log_marginal / temperature - self.log_proposal)

    def effective_samples(self, temperature: float = 1.0) -> float:
        return float(1 / np.sum(self.weights(temperature) ** 2)) if len(self.points) else 0.0

    def heaviest(self, count: int, temperature: float = 1.0) -> Floats:
        return self.points[np.argsort(-self.weights(temperature))[:count]]

    def resampled(self, count: int, rng: np.random.Generator, temperature: float = 1.0) -> Integers:
        return _resample(self.weights(temperature), count, rng)


class Round(NamedTuple):
    batches: int
    proposal: Mixture
    points: Floats
    log_marginal: Floats


class ImportanceSampler:
    """The proposal is a mixture in the probits of the slow parameters."""

    def __init__(self, target: Target, walkers: Floats, hot: Floats) -> None:
        """`walkers` and `hot` points, (n, d), say where to begin."""
        self._target = target
        self._conditional = target.block and Conditional(target.block, target.box, walkers)
        self._slow = ~self._conditional.fast if self._conditional else slice(None)
        self._probit = Probit(target.box[:, self._slow])
        self._hot = self._fit(hot)
        self._proposal = self._blend(self._hot, self._fit(walkers), walkers)
        self._rounds: list[Round] = []
        self.dimension = self._probit.box.shape[1]
        self.draws = Weighted(walkers[:0], np.empty(0), np.empty(0))
        self._series = self.draws, self.draws
        # This temperature gives the ends of the 95% intervals their share of the draws.
        self._mild = 1 + 2.5 / max(self.dimension, 4)

    def cool(self, rng: np.random.Generator) -> None:
        """Shape the proposal on a hot target first, whose arms are wide and heavy enough to hit."""
        # In many dimensions, much heat would leave no effective draw.
        hottest = 1 + 750 / max(self.dimension, 5) ** 2
        cooling = np.geomspace(hottest, self._mild, min(self.dimension + 1, _MOST_ROUNDS - 1))
        rounds: list[Round] = []
        for temperature in [hottest, *cooling]:
            rounds = [*rounds, self._draw(1, rng)][-_REMEMBERED:]
            if len((draws := self._weighted(rounds)).points):
                fitted = self._refit(draws, temperature, rng)
                self._hot = fitted if temperature > self._mild**2 else self._hot

    @property
    def batches(self) -> int:
        return sum(one.batches for one in self._rounds)

    def extend(self, batches: int, rng: np.random.Generator) -> None:
        """Refit the proposal, and add so many `batches` of new `draws`.

        Rounds join two series in turn, and each is fitted to the other series. A proposal that is
        fitted to a heavy draw would take too much of its weight, and so of an arm's mass.
        """
        own, other = self._series
        if len(other.points):
            self._refit(other, self._mild, rng)
        self._rounds.append(self._draw(batches, rng))
        rounds = self._rounds[::-2][::-1]
        own, share = self._weighted(rounds, own.log_proposal), sum(one.batches for one in rounds)
        self._series = other, own
        self.draws = Weighted(
            np.vstack([own.points, other.points]),
            np.append(own.log_marginal, other.log_marginal),
            np.append(
                own.log_proposal - np.log(share),
                other.log_proposal - np.log(max(self.batches - share, 1)),
            ),
        )

    def _draw(self, batches: int, rng: np.random.Generator) -> Round:
        points, values = zip(*[self._batch(rng) for _ in range(batches)], strict=True)
        return Round(batches, self._proposal, np.concatenate(points), np.concatenate(values))

    def _batch(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        u = self._proposal.draw(BATCH, rng)
        u = u[np.abs(u).max(axis=1) < LARGEST]
        slow = self._probit.inverse(u)
        points, log_conditional = slow[:, None], np.zeros_like(slow[:, :1])
        if self._conditional:
            points, log_conditional = self._conditional.draw(slow, _FAST_DRAWS, rng)
        values = self._target.log_density(points.reshape(-1, self._target.box.shape[1]))
        values = values.reshape(log_conditional.shape) - log_conditional
        kept = np.argmax(values + rng.gumbel(size=values.shape), axis=1)
        log_marginal = logsumexp(values, axis=1) + self._probit.log_jacobian(u)
        allowed = np.isfinite(log_marginal)
        return points[np.arange(len(slow)), kept][allowed], log_marginal[allowed]

    def _weighted(self, rounds: list[Round], known: Floats | None = None) -> Weighted:
        """`known` is `log_proposal` of all rounds but the last."""
        points = np.concatenate([one.points for one in rounds])
        u, old = self._probit(points[:, self._slow]), 0 if known is None else len(known)
        log_proposal = np.append(
            np.empty(0) if known is None else known, np.full(len(u) - old, -np.inf)
        )
        for one in rounds:
            for start in range(0 if one is rounds[-1] else old, len(u), BATCH):
                rows = slice(start, start + BATCH)
                term = np.log(one.batches) + one.proposal.log_density(u[rows])
                log_proposal[rows] = np.logaddexp(log_proposal[rows], term)
        return Weighted(points, np.concatenate([one.log_marginal for one in rounds]), log_proposal)

    def _refit(self, draws: Weighted, temperature: float, rng: np.random.Generator) -> Mixture:
        """Returns the new proposal's main part."""
        points = draws.points[draws.resampled(BATCH, rng, temperature)]
        fitted, heavy = self._fit(points), draws.heaviest(_HEAVY, temperature)
        gaps = self._fit(heavy, 8) if len(heavy) == _HEAVY else self._hot
        self._proposal = self._blend(fitted, gaps, points)
        if self.dimension > _MOST_HEATED_DIMENSIONS:
            tails = self._fit_tails(draws, temperature, points, rng)
            parts = [(1 - _TAIL_SHARE, self._proposal), (_TAIL_SHARE, tails)]
            self._proposal = blend(parts, self._proposal.freedom)
        if self._conditional:
            self._conditional.widen(draws.heaviest(_HEAVY))
        return fitted

    def _fit_tails(
        self, draws: Weighted, temperature: float, bulk: Floats, rng: np.random.Generator
    ) -> Mixture:
        distances = self._fit(bulk, 1).distances(self._probit(draws.points[:, self._slow]))[0]
        # More draws bear out more components.
        count = int(np.clip(len(distances) // 4, BATCH, 4 * BATCH))
        rows = _resample(_umbrella(draws.weights(temperature), distances), count, rng)
        return self._fit(draws.points[rows])

    def _blend(self, fitted: Mixture, gaps: Mixture, points: Floats) -> Mixture:
        one = self._fit(points, 1)
        parts = fitted, gaps, self._hot, replace(one, roots=_WIDE * one.roots)
        freedom = min(fitted.freedom, 3 + one.means.shape[1] / 2)
        return blend(list(zip(_SHARES, parts, strict=True)), freedom)

    def _fit(self, points: Floats, most_components: int = 16) -> Mixture:
        return fit_mixture(self._probit(points[:, self._slow]), most_components)


def _resample(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling. Copies of a draw are neighbours."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (rng.random() + np.arange(count)) / count * cumulative[-1])


def _umbrella(weights: Floats, distances: Floats) -> Floats:
    """`weights` under which each decade of the outer mass counts alike (Torrie and Valleau 1977).

    A mixture fitted to the mass itself stops short of a bent arm's tip, where no weight then shows
    the lack. Unlike heat, this widens no direction that has no tail.
    """
    order, beyond = np.argsort(-distances), np.empty(len(weights))
    beyond[order] = np.cumsum(weights[order])
    return weights / (beyond + _FAR_TAIL)
