"""A mixture of Student's t densities, fitted to walkers so that emcee can propose from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from client_ray.arrays import Floats, Integers

_FREEDOMS = (3.0, 5.0, 8.0, 15.0, 30.0, 60.0)
_EM_STEPS = 6
# Held-out log-density, a point, that twice the components must gain.
_WORTHWHILE = 0.02
# The shortfall in log-density that counts as a gap, and the share of proposals that gaps get.
_GAP, _GAP_SHARE = 2.0, 0.2


@dataclass(frozen=True)
class Mixture:
    shares: Floats
    """(k,)."""
    means: Floats
    """(k, d)."""
    roots: Floats
    """Cholesky factors of the scale matrices, (k, d, d)."""
    freedom: float

    @cached_property
    def _inverse_roots(self) -> Floats:
        return np.linalg.inv(self.roots).transpose(0, 2, 1).copy()

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances: (n, d) -> (k, n)."""
        squares = np.empty((len(self.means), len(points)))
        for component, mean in enumerate(self.means):
            white = (points - mean) @ self._inverse_roots[component]
            squares[component] = np.einsum("ij,ij->i", white, white)
        return squares

    def split_density(self, distances: Floats) -> tuple[Floats, Floats]:
        """The log-density, (n,), and each component's share in it, (k, n)."""
        nu, dimension = self.freedom, self.means.shape[1]
        log_volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        constant = gammaln((nu + dimension) / 2) - gammaln(nu / 2)
        constant -= dimension / 2 * np.log(nu * np.pi)
        terms = (np.log(self.shares) - log_volumes + constant)[:, None]
        terms = terms - (nu + dimension) / 2 * np.log1p(distances / nu)
        highest = terms.max(axis=0)
        parts = np.exp(terms - highest)
        total = parts.sum(axis=0)
        return highest + np.log(total), parts / total

    def log_density(self, points: Floats) -> Floats:
        return self.split_density(self.distances(points))[0]

    def scatter(self, components: Integers, rng: np.random.Generator) -> Floats:
        """Normal offsets with the scale matrix of each of `components`: (n,) -> (n, d)."""
        offsets = rng.standard_normal((len(components), self.means.shape[1]))
        for component, root in enumerate(self.roots):
            rows = components == component
            offsets[rows] = offsets[rows] @ root.T
        return offsets

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        components = rng.choice(len(self.shares), count, p=self.shares)
        stretch = np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return self.means[components] + stretch * self.scatter(components, rng)


def blend(parts: list[tuple[float, Mixture]], freedom: float) -> Mixture:
    """The mixtures of `parts` together, each with its share."""
    shares = np.concatenate([share * part.shares for share, part in parts])
    means = np.concatenate([part.means for _, part in parts])
    roots = np.concatenate([part.roots for _, part in parts])
    return Mixture(shares / shares.sum(), means, roots, freedom)


def fit_mixture(points: Floats, most_components: int = 16) -> Mixture:
    """Split components in two for as long as the last quarter of `points` (n, d) gains by it."""
    training, held = np.split(points, [3 * len(points) // 4])
    best = _expectation_maximisation(training, np.ones((1, len(training))), steps=2)
    score = best.log_density(held).mean()
    while 2 * len(best.shares) <= most_components:
        memberships = best.split_density(best.distances(training))[1]
        halves = [half for member in memberships for half in _halves(training, member)]
        finer = _expectation_maximisation(training, np.array(halves), _EM_STEPS)
        gain = finer.log_density(held).mean() - score
        if gain < _WORTHWHILE or len(finer.shares) <= len(best.shares):
            break
        best, score = finer, score + gain
    return best


def fill_gaps(mixture: Mixture, points: Floats, log_density: Floats) -> Mixture:
    """`mixture`, or a richer one if it falls far short of `log_density` (n,) at some `points`.

    Walkers linger at such places, the tips of a thin arm for instance, and slow the whole chain.
    """
    shortfall = log_density - mixture.log_density(points)
    if np.quantile(shortfall, 0.99) - np.median(shortfall) < _GAP:
        return mixture
    memberships = mixture.split_density(mixture.distances(points))[1]
    bulk = _expectation_maximisation(points, memberships, 3 * _EM_STEPS)
    shortfall = log_density - bulk.log_density(points)
    gaps = fit_mixture(points[shortfall >= np.quantile(shortfall, 1 - _GAP_SHARE / 2)])
    # Heavy tails reach round a bend, but in many dimensions they miss the typical set.
    freedom = min(bulk.freedom, 4 + points.shape[1] / 3)
    return blend([(1 - _GAP_SHARE, bulk), (_GAP_SHARE, gaps)], freedom)


def _expectation_maximisation(points: Floats, memberships: Floats, steps: int) -> Mixture:
    dimension = points.shape[1]
    jitter = np.diag(1e-12 * points.var(axis=0) + 1e-30 * (1e-100 + points.mean(axis=0) ** 2))
    pulls = memberships
    for _ in range(steps):
        alive = memberships.sum(axis=1) > 2
        memberships, pulls = memberships[alive], pulls[alive]
        counts = memberships.sum(axis=1)
        means = pulls @ points / pulls.sum(axis=1)[:, None]
        scatters = []
        for mean, pull in zip(means, pulls, strict=True):
            offsets = (points - mean) * np.sqrt(pull)[:, None]
            scatters.append(offsets.T @ offsets)
        # A component with few points borrows the shape of the others.
        pooled = np.sum(scatters, axis=0) / counts.sum() + jitter
        scales = (np.array(scatters) + dimension * pooled) / (counts + dimension)[:, None, None]
        parts = counts / counts.sum(), means, np.linalg.cholesky(scales + jitter)
        options = [Mixture(*parts, freedom) for freedom in _FREEDOMS]
        distances = options[0].distances(points)
        mixture = max(options, key=lambda option: option.split_density(distances[:, ::8])[0].sum())
        memberships = mixture.split_density(distances)[1]
        pulls = memberships * (mixture.freedom + dimension) / (mixture.freedom + distances)
    return mixture


def _halves(points: Floats, membership: Floats) -> tuple[Floats, Floats]:
    """`membership` cut in two across the direction in which it is least normal."""
    weights = membership / membership.sum()
    offsets = points - weights @ points
    offsets /= np.sqrt(weights @ offsets**2) + 1e-300
    variances, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    white = offsets @ (axes / np.sqrt(np.maximum(variances, 1e-12)))
    # The eigenvectors of the fourth moments are the directions of extreme kurtosis.
    kurtosis_axes = np.linalg.eigh((white.T * weights * (white**2).sum(axis=1)) @ white)[1]
    views = np.column_stack([offsets, white @ kurtosis_axes[:, [0, -1]]])
    squares = views**2
    oddness = (weights @ (squares * views)) ** 2 + (weights @ squares**2 - 3) ** 2 / 4
    side = views[:, np.argmax(oddness)] > 0
    return membership * side, membership * ~side
