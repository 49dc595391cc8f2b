"""The Bayesian evidence, by bridge sampling (Meng and Wong 1996) to a fitted mixture."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from client_ray.arrays import Floats
from client_ray.errors import InputError, RunError
from client_ray.results.coverage import Coverage, measure_coverage
from client_ray.sampling.chain import Chain
from client_ray.sampling.mixture import fit_mixture
from client_ray.sampling.moves import LogDensity
from client_ray.sampling.priors import Prior, external_columns
from client_ray.sampling.sampler import MOST_DRIFT, sample
from client_ray.sampling.target import Target, posterior
from client_ray.space.parameters import Space

# Effective samples. A mixture fits worse in more dimensions.
_SAMPLES_A_DIMENSION, _SAMPLES = 1000, (4000, 20_000)
_DRAWS_A_SAMPLE = 10
_MOST_FITTED = 16_000
_STANDARD_ERRORS = 3


@dataclass(frozen=True)
class Integral:
    log_value: float
    error: float
    """The standard error of `log_value`."""


@dataclass(frozen=True)
class Evidence:
    log_evidence: float
    log_prior_mass: float
    """Of the prior as it is written; it has been subtracted from `log_evidence`."""
    sampling_error: float
    """Three standard errors."""
    surrogate_error: float
    warnings: list[str] = field(default_factory=list)

    @property
    def error(self) -> float:
        return self.sampling_error + self.surrogate_error


def compute_evidence(
    prior: Prior, misses: Floats, rng: np.random.Generator, own: Coverage | None = None
) -> Evidence:
    """`misses` (n,) are true minus surrogate log-likelihoods at fresh posterior draws, if any.

    If `prior` is not the run's, `own` is the coverage of the run's posterior, which it must match.
    """
    emulator = prior.emulator
    if prior.on_derived:
        raise InputError(
            "A prior on a derived parameter cannot be normalised, as the surrogate knows that "
            "parameter only near the posterior."
        )
    mass = prior_mass(emulator.space, emulator.anchors, rng)
    target = posterior(emulator)
    chain = sample(target, _samples(emulator.space.dimension), rng).chain
    if chain.drift > MOST_DRIFT:
        raise RunError("The evidence cannot be computed: the walkers and the weights disagree.")
    coverage = measure_coverage(emulator, chain.points)
    if own is not None:
        coverage.require_as_good_as(own)
    integral = bridge(target.log_density, chain, rng)
    # An error δ in log L moves log Z by log⟨exp δ⟩ over the posterior: about ⟨|δ|⟩ at most.
    measured = logsumexp(np.abs(misses)) - np.log(len(misses)) if len(misses) else 0.0
    return Evidence(
        log_evidence=integral.log_value - mass.log_value,
        log_prior_mass=mass.log_value,
        sampling_error=_STANDARD_ERRORS * float(np.hypot(integral.error, mass.error)),
        surrogate_error=max(coverage.error, float(measured)) + coverage.unlearned,
    )


def _samples(dimension: int) -> int:
    return int(np.clip(_SAMPLES_A_DIMENSION * dimension, *_SAMPLES))


def bridge(log_density: LogDensity, chain: Chain, rng: np.random.Generator) -> Integral:
    """The integral of a density of which `chain` holds samples.

    Unlike importance sampling, it has a finite variance whatever tails the mixture misses.
    """
    # One half of the walkers shapes the mixture, and the other half is weighed.
    fitted, weighed = np.array_split(chain.points, 2)
    mixture = fit_mixture(fitted[:: 1 + len(fitted) // _MOST_FITTED], most_components=32)

    def log_ratios(points: Floats) -> Floats:
        blocks = np.array_split(points, 1 + len(points) // 8192)
        return np.concatenate([log_density(block) - mixture.log_density(block) for block in blocks])

    draws = _DRAWS_A_SAMPLE * _samples(fitted.shape[1])
    on_chain, on_mixture = log_ratios(weighed), log_ratios(mixture.draw(draws, rng))
    if not np.isfinite(on_mixture).any():
        raise RunError("The evidence cannot be computed: no mixture fits this posterior.")
    counts = chain.effective_samples.min() / 2, draws
    log_odds = np.log(counts[0] / counts[1])

    def overlaps(log_value: float) -> tuple[Floats, Floats]:
        shift = log_odds - log_value
        return expit(-on_chain - shift), expit(on_mixture + shift) / np.exp(log_odds)

    def imbalance(log_value: float) -> float:
        from_chain, from_mixture = overlaps(log_value)
        return float(from_chain.mean() - from_mixture.mean())

    middle = np.median(on_chain)
    log_value = brentq(imbalance, middle - 500, middle + 500, xtol=1e-8)
    sides = zip(overlaps(log_value), counts, strict=True)
    variance = sum(terms.var() / terms.mean() ** 2 / count for terms, count in sides)
    return Integral(float(log_value), float(np.sqrt(variance)))


def prior_mass(space: Space, allowed: Floats, rng: np.random.Generator) -> Integral:
    """The integral of the whole prior, which external priors move away from 1.

    `allowed` (n, d) are points that have a probability.
    """
    unbounded = [p.name for p in space.parameters if not p.prior and np.isinf(p.upper - p.lower)]
    if unbounded:
        raise InputError(
            f"The prior of {', '.join(unbounded)} is flat with an open bound, so it has no "
            f"evidence. Give it bounds, as in --prior '{unbounded[0]}={{min: LOW, max: HIGH}}'."
        )
    if not space.external_priors:
        return Integral(0.0, 0.0)
    shapes = [
        p.prior.frozen() if p.prior else stats.uniform(p.lower, p.upper - p.lower)
        for p in space.parameters
    ]
    medians = np.array([shape.median() for shape in shapes])
    separable = space.model_copy(update={"external_priors": ()})
    columns = external_columns(space).tolist() or [0]

    def log_external(cube: Floats) -> Floats:
        """In the unit cube, where the one-dimensional priors are uniform."""
        inside = ((cube > 0) & (cube < 1)).all(axis=1)
        points = np.tile(medians, (inside.sum(), 1))
        for column, shares in zip(columns, cube[inside].T, strict=True):
            points[:, column] = shapes[column].ppf(shares)
        values = np.full(len(cube), -np.inf)
        with np.errstate(invalid="ignore"):
            values[inside] = space.prior_terms(points) - separable.prior_terms(points)
        return np.where(np.isfinite(values), values, -np.inf)

    known = np.column_stack([shapes[column].cdf(allowed[:, column]) for column in columns])
    box = np.outer([0.0, 1.0], np.ones(len(columns)))
    chain = sample(Target(log_external, box, known), _samples(len(columns)), rng).chain
    return bridge(log_external, chain, rng)
