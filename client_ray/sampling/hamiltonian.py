"""Hamiltonian Monte Carlo (Neal 2011) as an emcee move, with all walkers in one batch.

Trajectories bounce off the region's walls, so a posterior that its bounds cut costs no more than
another. Libraries either run one chain at a time or need the prior in their own operations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.sampling.chain import Chain
from client_ray.sampling.mixture import Mixture
from client_ray.sampling.moves import BatchMove, LogDensity, MixtureMove
from client_ray.sampling.priors import Prior
from client_ray.sampling.sampler import WALKERS, sample
from client_ray.sampling.target import posterior
from client_ray.sampling.walkers import advance, walk

_ACCEPTANCE = 0.75
_TUNING_ROUNDS = 12
# A quarter of an orbit carries a point of a normal distribution to an independent one.
_DURATION = np.pi / 2
_MOST_STEPS = 48
_MOST_BOUNCES = 30
_PATIENCE = 40


class HamiltonianMove(BatchMove):
    """The mass matrix is the inverse of `covariance`."""

    def __init__(
        self,
        log_density: LogDensity,
        rng: np.random.Generator,
        gradient: Callable[[Floats], Floats],
        covariance: Floats,
        box: Floats,
    ) -> None:
        super().__init__(log_density, rng)
        self._gradient, self._box = gradient, box
        scale = np.sqrt(np.diag(covariance))
        self._normals = np.linalg.cholesky(covariance / np.outer(scale, scale))
        self._root = scale[:, None] * self._normals
        self.step_size = 0.5 * len(scale) ** -0.25
        self.acceptance = 0.0

    def propose(self, model: Any, state: Any) -> tuple[Any, Mask]:
        points = state.coords.copy()
        momenta = self.rng.standard_normal(points.shape)
        energy = 0.5 * (momenta**2).sum(axis=1)
        # Sizes vary, so that no orbit closes and some steps fit the narrowest places.
        sizes = self.step_size * self.rng.uniform(0.4, 1.4, len(points))
        steps = min(int(np.ceil(_DURATION / self.step_size)), _MOST_STEPS)
        lost = np.zeros(len(points), bool)
        for step in range(steps + 1):
            kick = sizes * (0.5 if step in (0, steps) else 1.0)
            momenta += (
                kick[:, None]
                * np.nan_to_num(self._gradient(points), posinf=0, neginf=0)
                @ self._root
            )
            if step < steps:
                lost |= self._drift(points, momenta, sizes)
        gain = np.where(lost, -np.inf, energy - 0.5 * (momenta**2).sum(axis=1))
        accepted = self.accept(state, np.arange(len(points)), points, gain)
        self.acceptance = float(accepted.mean())
        return state, accepted

    def _drift(self, points: Floats, momenta: Floats, times: Floats) -> Mask:
        """Move in place, reflecting at walls. Returns the walkers that bounced too often."""
        left, rows = times.copy(), np.arange(len(points))
        for _ in range(_MOST_BOUNCES):
            velocities = momenta[rows] @ self._root.T
            room = np.where(velocities > 0, self._box[1], self._box[0]) - points[rows]
            with np.errstate(divide="ignore", invalid="ignore"):
                waits = np.abs(room / velocities)
            flight = np.fmin(waits.min(axis=1), left[rows])
            points[rows] = np.clip(points[rows] + flight[:, None] * velocities, *self._box)
            left[rows] -= flight
            hit = left[rows] > 0
            rows, normals = rows[hit], self._normals[waits[hit].argmin(axis=1)]
            if not len(rows):
                break
            momenta[rows] -= 2 * (momenta[rows] * normals).sum(axis=1, keepdims=True) * normals
        return left > 0


def sample_by_gradient(
    prior: Prior, effective_samples: float, rng: np.random.Generator, temperature: float = 1.0
) -> Chain:
    """A chain of prior × L^(1/temperature). Every third step may jump to another mode."""
    emulator = prior.emulator
    target = posterior(emulator, temperature, prior)

    def moves(pilot: Floats, mixture: Mixture) -> list[BatchMove]:
        def gradient(points: Floats) -> Floats:
            return emulator.gradient(points) / temperature + prior.gradient(points, scale)

        scale, covariance = pilot.std(axis=0), np.atleast_2d(np.cov(pilot.T))
        move = HamiltonianMove(target.log_density, rng, gradient, covariance, emulator.box)
        tune(move, rng.choice(pilot, WALKERS), rng)
        return [move, move, MixtureMove(target.log_density, rng, mixture)]

    return sample(target, effective_samples, rng, patience=_PATIENCE, moves=moves).chain


def tune(move: HamiltonianMove, points: Floats, rng: np.random.Generator) -> Floats:
    """Set the move's step size from the share of walkers that accept; returns where they are."""
    states = walk(points, [move], rng)
    for _ in range(_TUNING_ROUNDS):
        points = advance(states, 1)[0]
        size = move.step_size * np.exp(1.5 * (move.acceptance - _ACCEPTANCE))
        # Hard cuts in a prior refuse a share of the trajectories however fine their steps are.
        move.step_size = float(np.clip(size, _DURATION / _MOST_STEPS, 1.0))
    return points
