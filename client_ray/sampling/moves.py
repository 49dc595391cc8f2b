"""emcee moves that propose, evaluate and accept all walkers as whole arrays.

emcee's own moves accept walkers one at a time in Python, which costs more than the network.
"""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from client_ray.arrays import Floats, Integers, Mask
from client_ray.sampling.mixture import Mixture

LogDensity = Callable[[Floats], Floats]


class BatchMove(emcee.moves.Move):
    def __init__(self, log_density: LogDensity, rng: np.random.Generator) -> None:
        self.log_density, self.rng = log_density, rng

    def accept(self, state: Any, walkers: Integers, proposals: Floats, log_factors: Floats) -> Mask:
        """The Metropolis–Hastings step for `walkers`, in place."""
        log_prob = self.log_density(proposals)
        odds = log_prob - state.log_prob[walkers] + log_factors
        accepted = -self.rng.exponential(size=len(walkers)) < odds
        state.coords[walkers[accepted]] = proposals[accepted]
        state.log_prob[walkers[accepted]] = log_prob[accepted]
        return accepted


class HalvesMove(BatchMove):
    """Moves each half of the walkers with the help of the other half."""

    def suggest(self, walkers: Floats, others: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def propose(self, model: Any, state: Any) -> tuple[Any, Mask]:
        halves = np.array_split(self.rng.permutation(len(state.coords)), 2)
        accepted = np.empty(len(state.coords), bool)
        for moving, resting in (halves, halves[::-1]):
            suggested = self.suggest(state.coords[moving], state.coords[resting])
            accepted[moving] = self.accept(state, moving, *suggested)
        return state, accepted


class StretchMove(HalvesMove):
    """Goodman and Weare (2010), with a = 2."""

    def suggest(self, walkers: Floats, others: Floats) -> tuple[Floats, Floats]:
        count, dimension = walkers.shape
        z = (1 + self.rng.random(len(walkers))) ** 2 / 2
        partners = others[self.rng.integers(len(others), size=count)]
        return partners + z[:, None] * (walkers - partners), (dimension - 1) * np.log(z)


class DifferenceMove(HalvesMove):
    """Differential evolution (ter Braak 2006), with steps spread down to a thirtieth of its γ."""

    def suggest(self, walkers: Floats, others: Floats) -> tuple[Floats, Floats]:
        count, dimension = walkers.shape
        gamma = 2.38 / np.sqrt(2 * dimension) * 30 ** -(self.rng.random((count, 1)) ** 2)
        first, second = others[self.rng.integers(len(others), size=(2, count))]
        return walkers + gamma * (first - second), np.zeros(count)


class MixtureMove(BatchMove):
    """Steps that leave a fitted mixture unchanged, so only its misfit lowers the acceptance.

    A step of size 1 is an independent draw, and carries walkers between modes. A smaller one is
    a t-preconditioned Crank–Nicolson step (Grumitt et al. 2024) within one component.
    """

    STEP_SIZES = np.array([1.0, 0.6, 0.3, 0.12])

    def __init__(self, log_density: LogDensity, rng: np.random.Generator, mixture: Mixture) -> None:
        super().__init__(log_density, rng)
        self.mixture = mixture

    def propose(self, model: Any, state: Any) -> tuple[Any, Mask]:
        mixture, rng, points = self.mixture, self.rng, state.coords
        count, dimension = points.shape
        walkers = np.arange(count)
        size = rng.choice(self.STEP_SIZES, count, p=[0.55, 0.2, 0.15, 0.1])
        local = size < 1

        distances = mixture.distances(points)
        log_before, memberships = mixture.split_density(distances)
        odds = np.where(local, memberships, mixture.shares[:, None])
        component = (odds.cumsum(axis=0)[:-1] < rng.random(count)).sum(axis=0)
        spread = mixture.freedom + local * distances[component, walkers]
        stretch = np.sqrt(spread / rng.chisquare(mixture.freedom + local * dimension))
        centre = mixture.means[component]
        proposals = centre + np.sqrt(1 - size**2)[:, None] * (points - centre)
        proposals += (size * stretch)[:, None] * mixture.scatter(component, rng)
        log_factors = log_before - mixture.log_density(proposals)
        return state, self.accept(state, walkers, proposals, log_factors)
