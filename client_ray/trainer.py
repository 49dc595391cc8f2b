"""All the work that needs the network. It keeps no state, so a lost Trainer is simply replaced."""

from collections.abc import Callable

import numpy as np

from client_ray.arrays import Floats
from client_ray.base import P, Seed, T
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import PATIENCE, Chain, sample_posterior
from client_ray.settings import Settings
from client_ray.space.parameters import Space
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.fitting import fit_replayed, fit_table, with_derived
from client_ray.surrogates.predictor import Predictor


class Trainer:
    def __init__(self, space: Space, settings: Settings) -> None:
        self._space, self._settings = space, settings

    def train(self, table: EvaluationTable, previous: Fit | None, turn: int, seed: Seed) -> Fit:
        """The network, the edge of a failing region, and the derived parameters."""
        rng = np.random.default_rng(seed)
        return fit_table(self._space, table, previous, turn, self._settings, rng)

    def train_on_replays(
        self, rows: EvaluationTable, box: Floats, previous: Fit | None, aim: float, seed: Seed
    ) -> Fit:
        rng = np.random.default_rng(seed)
        return fit_replayed(self._space, rows, box, previous, aim, self._settings, rng)

    def add_derived(self, fit: Fit, table: EvaluationTable) -> Fit:
        return with_derived(self._space, fit, table)

    def predict(self, fit: Fit, points: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The log-likelihood, (n,), whatever the edge says; and the derived parameters."""
        return Predictor(fit).log_likelihood(points), Emulator(self._space, fit).derived(points)

    def sample(
        self, fit: Fit, effective_samples: int, seed: Seed, promising: bool = False
    ) -> Chain:
        """The chain that the user gets.

        That of a `promising` fit may run long, since more true evaluations would not speed it up.
        """
        emulator, rng = Emulator(self._space, fit), np.random.default_rng(seed)
        patience = PATIENCE * (4 if promising else 1)
        return sample_posterior(emulator, effective_samples, rng, patience=patience)

    def run(self, task: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Any other function of a module that needs the network."""
        return task(*args, **kwargs)
