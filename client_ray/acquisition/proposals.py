"""Puts together a batch of slow calls from one iteration's surrogate."""

from dataclasses import dataclass

import numpy as np

from client_ray.acquisition.fast_rows import vary_fast
from client_ray.acquisition.probes import edge_probes
from client_ray.acquisition.tails import Tails
from client_ray.acquisition.variance_reduction import most_disputed
from client_ray.arrays import Floats, distinct_rows
from client_ray.base import Iteration
from client_ray.runs.table import Purpose
from client_ray.sampling.moves import DifferenceMove
from client_ray.sampling.sampler import posterior_density
from client_ray.sampling.samples import Samples, edge_crossings
from client_ray.sampling.walkers import advance, walk
from client_ray.surrogates.emulator import Emulator
from client_ray.truth.budget import Batch

# Shares of the chosen points, from temperature 1 up through √T_T and T_T to T_T².
_SHARES = (0.35, 0.3, 0.23, 0.12)
_LOCAL_STEPS, _LOCAL_HEAT = 16, 1.5
_FAST_HEAT = (1.5, 3)


@dataclass(frozen=True)
class Quota:
    """How many slow calls of each purpose are wanted."""

    fast: int = 0
    """Evaluations of fast parameters in each call."""
    check: int = 0
    """Plain posterior draws."""
    tails: tuple[Tails, int] | None = None
    """Draws in each of these tails."""
    learn: int = 0
    local: int = 0
    """A short walk from the best training points."""
    edge: int = 0


def propose(this: Iteration, quota: Quota) -> None:
    """Have the Trainer choose the calls of `quota`, and submit them."""
    proposals = _Proposals(this.surrogate, this.samples, this.settings.candidates, this.rng())
    with this.clock.timing("sample"):
        batch = this.trainer.run(proposals.choose, quota, this.draws_used)
    this.draws_used += quota.check
    this.submit(batch)


@dataclass
class _Proposals:
    _surrogate: Emulator
    _samples: Samples
    _candidates: int
    _rng: np.random.Generator

    def choose(self, quota: Quota, skip: int) -> Batch:
        self._space, self._log_density = self._surrogate.space, posterior_density(self._surrogate)
        draws, batch, used = distinct_rows(self._samples.draws), [], skip + quota.check
        batch += self._calls("check", draws[skip:used], 1.0, quota.fast)
        if quota.tails:
            tails, each = quota.tails
            batch += self._calls("tail", tails.pick(draws[used:], each, self._rng), 1.0, quota.fast)
        if quota.edge and self._surrogate.has_edge:
            inside, beyond = edge_crossings(self._surrogate, draws, self._rng)
            probes = edge_probes(self._surrogate, inside[: quota.edge], beyond[: quota.edge])
            batch += self._calls("edge", probes[np.isfinite(self._space.log_prior(probes))], 1.0, 0)
        if quota.learn:
            batch += self._disputed(quota.learn, draws[used:], quota)
        if quota.local:
            batch += self._calls("learn", self._near_anchors(quota.local), 1.0, quota.fast)
        return batch

    def _near_anchors(self, count: int) -> Floats:
        """Too short a walk to reach a false peak of the surrogate."""
        anchors = self._surrogate.anchors[np.isfinite(self._log_density(self._surrogate.anchors))]
        if len(anchors) < 2:
            return anchors[:0]
        start = self._rng.choice(anchors, max(2 * count, 4 * self._space.dimension, 64))
        move = DifferenceMove(lambda points: self._log_density(points) / _LOCAL_HEAT, self._rng)
        points = advance(walk(start, [move], self._rng), _LOCAL_STEPS)[0]
        return points[(points != start).any(axis=1)][:count]

    def _disputed(self, count: int, draws: Floats, quota: Quota) -> Batch:
        """The most disputed samples at each temperature."""
        clouds = sorted({1.0: draws, **self._samples.hot}.items())
        shares = np.cumsum(_SHARES[: len(clouds)])
        counts = np.diff(np.round(count * shares / shares[-1]), prepend=0).astype(int)
        highest = self._log_density(self._samples.draws[:1024]).max()
        noise, batch = self._surrogate.noise, []
        for (temperature, cloud), wanted in zip(clouds, counts, strict=True):
            cloud = distinct_rows(cloud)[: max(self._candidates // len(clouds), 2 * wanted)]
            differences = self._surrogate.disagreement(cloud)
            if differences.size:
                # A point counts as probable if it is so within twice the disagreement about it.
                distance = 2 * (highest - self._log_density(cloud)) - 2 * differences.std(axis=1)
                differences /= self._surrogate.tolerance(distance)[:, None]
                cloud = cloud[most_disputed(differences, noise, wanted)]
            batch += self._calls("learn", cloud[:wanted], temperature, quota.fast)
        return batch

    def _calls(self, purpose: Purpose, leads: Floats, temperature: float, fast: int) -> Batch:
        # Fast rows reach a little past the posterior, but a check must stay on it.
        heat = np.full(len(leads), np.clip(temperature, *_FAST_HEAT) if purpose == "learn" else 1.0)
        calls = vary_fast(
            leads, fast, self._space.fast, self._log_density, heat, self._samples.draws, self._rng
        )
        return [(purpose, distinct_rows(rows)) for rows in calls]
