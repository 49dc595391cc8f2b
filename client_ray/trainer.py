"""All the work that needs the network. It keeps no state, so a lost Trainer is simply replaced."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.inputs.space import Space
from client_ray.learning.acquisition import Acquisition, Quota
from client_ray.learning.campaign import Batch
from client_ray.learning.failures import learn_edge
from client_ray.learning.fast import has_many_fast, worth_training_on
from client_ray.learning.probes import edge_crossings
from client_ray.learning.survey import Survey
from client_ray.runs.table import EvaluationTable
from client_ray.sampling.sampler import (
    PATIENCE,
    Chain,
    explore,
    posterior_density,
    sample_posterior,
)
from client_ray.sampling.stretch import stretch_chain
from client_ray.settings import Settings
from client_ray.surrogates.derived import fit_derived
from client_ray.surrogates.emulator import Emulator
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.predictor import Predictor
from client_ray.surrogates.region import pressing, region
from client_ray.surrogates.training import train_network

Seed = list[int]

_MOST_SURVEYED = 40_000
_SURVEY_PATIENCE = 60
_ERROR_DRAWS = 2048
_ERROR_CAP = 10


class Trainer:
    def __init__(self, space: Space, settings: Settings) -> None:
        self._space, self._settings = space, settings

    def train(self, table: EvaluationTable, previous: Fit | None, turn: int, seed: Seed) -> Fit:
        """The network, the edge of a failing region, and the derived parameters."""
        space, rng = self._space, np.random.default_rng(seed)
        log_prior = space.log_prior(table.points)
        usable = table.ok & np.isfinite(log_prior)
        good, log_prior = table[usable], log_prior[usable]
        period = np.where(space.periodic, space.upper - space.lower, 0.0)
        box = region(space, good.points, self._settings)
        kept = worth_training_on(good, log_prior, self._settings.kappa)
        good, log_prior = good[kept], log_prior[kept]
        slow = ~space.fast if has_many_fast(space.fast) else None
        fit = train_network(
            good.points, good.log_likelihood, log_prior, good.call, period, box,
            slow, previous, turn, self._settings, rng,
        )  # fmt: skip
        fit = replace(fit, edge=learn_edge(table, fit.frame, rng))
        if not space.learned_names:
            return fit
        predictor, log_posterior = Predictor(fit), good.log_likelihood + log_prior
        weights = predictor.tolerance(np.minimum(2 * (log_posterior.max() - log_posterior), 1e30))
        derived = fit_derived(
            good.points, good.derived, predictor.features(good.points), weights**-2.0, good.leads,
            space.fast, period,
        )  # fmt: skip
        return replace(fit, derived=derived)

    def survey(self, fit: Fit, seed: Seed) -> Survey:
        """Sample the surrogate, at temperature 1 and hotter."""
        space, settings, rng = self._space, self._settings, np.random.default_rng(seed)
        emulator, heat = Emulator(space, fit), settings.training_temperature
        temperatures = sorted({heat**2, heat, heat**0.5} - {1.0}, reverse=True)
        # A chain's own noise adds d / (effective samples) to R−1.
        effective = min(3 * space.dimension / settings.r_minus_1, _MOST_SURVEYED)
        chain, hot = explore(
            posterior_density(emulator), fit.box, fit.anchors, effective, rng, temperatures,
            _SURVEY_PATIENCE,
        )  # fmt: skip
        draws = rng.permutation(chain.points)[:_MOST_SURVEYED]
        differences = Predictor(fit).disagreement(draws[:_ERROR_DRAWS])
        # Capped, or a sliver of the posterior would count for more than its probability.
        variances = np.sum(differences**2, axis=1) / max(differences.shape[1], 1)
        variances = np.minimum(variances, (_ERROR_CAP * settings.accuracy) ** 2)
        near_edge = len(edge_crossings(fit.edge, draws, space.log_prior, rng)[0]) if fit.edge else 0
        compared, temperature = draws, 1.0
        if settings.sampler == "stretch":
            temperature = settings.chain_temperature
            tempered = posterior_density(emulator, temperature)
            compared = stretch_chain(tempered, fit.box, fit.anchors, settings, rng).points
        return Survey(
            draws=draws,
            chain=compared,
            chain_temperature=temperature,
            hot=dict(zip(temperatures, hot, strict=True)),
            expected_error=float(np.sqrt(variances.mean())),
            pressing=pressing(space, fit.box, draws),
            edge_share=near_edge / len(draws),
        )

    def choose(self, fit: Fit, survey: Survey, quota: Quota, seed: Seed) -> Batch:
        """The next slow calls."""
        return Acquisition(self._space, fit, survey, np.random.default_rng(seed)).choose(quota)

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
