"""The network is fitted to the true log-likelihoods themselves."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from client_ray.arrays import Floats
from client_ray.base import AnyTrainer, LogLikelihood, Seed
from client_ray.settings import Settings
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.loss import capped_rms
from client_ray.truth.budget import Truth

_DRAWS = 2048


@dataclass(frozen=True)
class DirectLearner:
    truth: Truth
    trainer: AnyTrainer
    settings: Settings
    cheap_truth: LogLikelihood | None = None
    misfit: float = 0.0

    def fit(self, previous: Emulator | None, iteration: int, seed: Seed) -> Emulator:
        table, start = self.truth.training_table(), previous.fit if previous else None
        return Emulator(self.truth.space, self.trainer.train(table, start, iteration - 1, seed))

    def expected_error(self, surrogate: Emulator, draws: Floats) -> float | None:
        """√⟨Var χ²⟩, the variance being over the network's ensemble, if it has one."""
        differences = self.trainer.run(Emulator.disagreement, surrogate, draws[:_DRAWS])
        if differences.size == 0:
            return None
        return capped_rms(np.sqrt(np.mean(differences**2, axis=1)), self.settings.accuracy)

    def noise(self, surrogate: Emulator) -> float:
        """The fitted noise, or the median miss at the calls near the peak if that says more.

        A fit without an ensemble stops early, so what it leaves is its own error.
        """
        if not surrogate.has_ensemble:
            return 0.0
        table = self.truth.training_table()
        near = table[table.leads & (table.log_likelihood >= surrogate.peak - surrogate.floor / 2)]
        misses = 2 * (near.log_likelihood - self.trainer.predict(surrogate.fit, near.points)[0])
        return max(surrogate.noise, float(np.median(np.abs(misses)) / ndtri(0.75)))
