"""Samples of a log-density: anneal, weigh, resample, and move on with emcee."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.sampling.annealing import anneal, fill_box
from client_ray.sampling.chain import Chain, move_on, walk_alone
from client_ray.sampling.importance import BATCH, ImportanceSampler, Weighted
from client_ray.sampling.mixture import Mixture, fill_gaps, fit_mixture
from client_ray.sampling.moves import BatchMove, DifferenceMove, LogDensity
from client_ray.sampling.target import Target
from client_ray.sampling.walkers import advance, mixed_moves, walk

WALKERS = 1024
# Steps after which walkers are given up.
PATIENCE = 600
MOST_DRIFT = 5.0
"""Of walkers from the weighted draws, in standard errors, of which a chain has hundreds."""
_ADAPTATIONS, _ATTEMPTS = 2, 2
# Draws that are worth fewer samples cannot be trusted, and walkers go on alone. That is accepted
# only in more dimensions than a mixture can be expected to fit.
_LEAST_WORTH, _MOST_WEIGHED_DIMENSIONS = 200, 10
_FIRST_BATCHES, _MOST_DRAWS_A_SAMPLE = 4, 10
_HEAVIEST = 32
# Temperatures: of the draws that follow arms, and of the walkers that keep a proposal wide.
_WARM, _HOT = 2.5, 4.0

Moves = Callable[[Floats, Mixture], Sequence[BatchMove]]
"""emcee's moves, from rough samples and a mixture that was fitted to them."""


@dataclass(frozen=True)
class Draws:
    """What an iteration knows of its surrogate's posterior."""

    chain: Chain
    tempered: dict[float, Floats]
    """Walkers at other temperatures."""
    warm: Floats
    """Draws with only the slow parameters tempered, which follow the arms of the posterior."""
    warm_weights: Floats
    """The share of the posterior that each of those stands for, up to a factor."""
    heaviest: Floats
    """The draws of most weight. False mass would show in them first."""
    stretched: tuple[float, Floats] | None = None
    """The paper's chain and its temperature, if that was run."""

    @property
    def points(self) -> Floats:
        """Of the posterior, in random order: (n, d)."""
        return self.chain.points


def sample(
    target: Target,
    effective_samples: float,
    rng: np.random.Generator,
    carried: Floats | None = None,
    temperatures: Sequence[float] = (4.0,),
    patience: int = PATIENCE,
    moves: Moves | None = None,
) -> Draws:
    """Walkers cool through `temperatures`, so that they reach every mode that the target has.

    The first proposal also covers the points `carried` over from an earlier target, (n, d).
    """
    density, temperatures = target.log_density, sorted({*temperatures, 1.0}, reverse=True)
    start = fill_box(density, target.box, target.anchors, WALKERS, rng)
    tempered = dict(zip(temperatures, anneal(density, start, temperatures, rng), strict=True))
    hot = tempered[min(temperatures, key=lambda heat: abs(heat - _HOT))]
    walkers = _settle(density, _with_anchors(target, tempered.pop(1.0), rng), rng)

    carried = hot[:0] if carried is None else carried[:WALKERS]
    carried = carried[np.isfinite(density(carried))]
    for _ in range(_ATTEMPTS):
        sampler = ImportanceSampler(
            target,
            walkers[:: len(walkers) // (2 * WALKERS)],
            rng.permutation(np.vstack([hot, carried])),
        )
        sampler.cool(rng)
        weighted = _weigh(sampler, effective_samples, rng)
        if weighted is not None:
            walkers = weighted.points[weighted.resampled(len(walkers), rng)]
        mixture = fill_gaps(fit_mixture(walkers), walkers, density(walkers))
        steps = moves(walkers, mixture) if moves else mixed_moves(density, mixture, rng)
        if weighted is None:
            chain = walk_alone(walkers, steps, effective_samples, patience, rng)
        else:
            chain = move_on(weighted, steps, effective_samples, patience, rng)
        if chain.drift <= MOST_DRIFT:
            break
        # The walkers have found what the proposal lacked.
        walkers = np.resize(chain.points, walkers.shape)
    if weighted is None:
        if sampler.dimension <= _MOST_WEIGHED_DIMENSIONS:
            chain = replace(chain, drift=np.inf)
        # Hot walkers have no weights, so draws of the posterior stand for all of it.
        warm = np.vstack([hot, chain.points[: len(hot)]])
        order, shares = rng.permutation(len(warm)), 1.0 * (np.arange(len(warm)) >= len(hot))
        return Draws(chain, tempered, warm[order], shares[order], walkers[:0])
    rows, copies = rng.permutation(
        np.unique(weighted.resampled(BATCH, rng, _WARM), return_counts=True), axis=1
    )
    shares = copies * weighted.weights()[rows] / weighted.weights(_WARM)[rows]
    return Draws(chain, tempered, weighted.points[rows], shares, weighted.heaviest(_HEAVIEST))


def _with_anchors(target: Target, points: Floats, rng: np.random.Generator) -> Floats:
    """Put some walkers on the best known points, in case cooling lost a narrow mode."""
    density = target.log_density
    anchors = target.anchors[density(target.anchors) > np.quantile(density(points), 0.01)]
    points = rng.permutation(np.concatenate([anchors, points])[: len(points)])
    return advance(walk(points, [DifferenceMove(density, rng)], rng), 4)[0]


def _settle(density: LogDensity, points: Floats, rng: np.random.Generator) -> Floats:
    """Several positions of each walker, under proposals that are fitted to earlier ones."""
    visited = points
    for _ in range(_ADAPTATIONS):
        states = walk(points, mixed_moves(density, fit_mixture(visited), rng), rng)
        snapshots = [advance(states, 4)[0] for _ in range(4)]
        # Walkers stay in order, so that a mixture is validated on walkers it has not seen.
        points, visited = snapshots[-1], np.stack(snapshots, axis=1).reshape(-1, points.shape[1])
    return visited


def _weigh(
    sampler: ImportanceSampler, effective_samples: float, rng: np.random.Generator
) -> Weighted | None:
    """None if the mixture does not come to fit."""
    most = max(_MOST_DRAWS_A_SAMPLE * effective_samples // BATCH, _FIRST_BATCHES)
    may_walk_alone, best = sampler.dimension > _MOST_WEIGHED_DIMENSIONS, 0.0
    trial = max(most // 4, _FIRST_BATCHES)
    while best < max(effective_samples, _LEAST_WORTH) and sampler.batches < most:
        # The draws grow by at most a half between two fits of the proposal.
        sampler.extend(max(sampler.batches // 2, 1), rng)
        # A rare, heavy weight that comes later only lowers what the draws are worth.
        best = max(best, sampler.draws.effective_samples())
        if may_walk_alone and best < _LEAST_WORTH and sampler.batches >= trial:
            return None
    # Making up for most of the samples takes fewer steps with few walkers.
    least = max(_LEAST_WORTH, may_walk_alone * effective_samples / 2)
    return sampler.draws if best >= least else None
