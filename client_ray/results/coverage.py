"""Whether a distribution keeps to the region that the surrogate has learned."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats, Mask
from client_ray.errors import InputError
from client_ray.network.emulator import Emulator

LogDensity = Callable[[Floats], Floats]

_MOST_POINTS = 8192
_STEP = 0.5
"""In σ. Twice the share that a random step of this size carries over a cut lies beyond it."""
_BISECTIONS = 7
_TOLERATED_SHARE = 0.005
_TOLERATED_ERROR = 0.25


@dataclass(frozen=True)
class Coverage:
    unlearned: float
    """Share of the distribution outside the learned region, which samples may not enter."""
    parameter: str
    """The one along which most of that lies."""
    error: float
    """Mean expected error of the log-density."""

    def require_as_good_as(self, own: "Coverage") -> None:
        """Refuse a distribution that the verdict on the run's `own` posterior does not cover."""
        remedy = (
            "For a temperature, `client-ray refine --tails` learns further out. For a prior, put "
            "it in the input and start a new run with `--set reuse=DIR`."
        )
        if self.unlearned > own.unlearned + _TOLERATED_SHARE:
            raise InputError(
                "This distribution reaches past the region that the run learned, most of all in "
                f"{self.parameter}. {remedy}"
            )
        if self.error > max(_TOLERATED_ERROR, 2 * own.error):
            raise InputError(
                "This distribution lies where the run learned too little: the error in χ² is "
                f"about {2 * self.error:.2g}. {remedy}"
            )


def measure_coverage(
    emulator: Emulator,
    points: Floats,
    temperature: float = 1.0,
    log_prior: LogDensity | None = None,
) -> Coverage:
    """Of equally weighted `points` (n, d) from `log_prior` × L^(1/temperature)."""
    prior, rng = log_prior or emulator.log_prior, np.random.default_rng(0)
    points = rng.permutation(points)[:_MOST_POINTS]
    inside = emulator.learned(points)
    steps = _STEP * (rng.permutation(points) - rng.permutation(points)) / np.sqrt(2)

    def log_density(x: Floats) -> Floats:
        return prior(x) + emulator.log_likelihood(x) / temperature

    lost = np.ones(len(points))
    lost[inside] = 2 * density_at_edge(emulator, log_density, points[inside], steps[inside])
    offsets = (points + steps - points.mean(axis=0)) / points.std(axis=0)
    return Coverage(
        unlearned=min(float(lost.mean()), 1.0),
        parameter=emulator.parameters[int(np.argmax(lost @ offsets**2))],
        error=float(emulator.error(points[inside]).sum() / max(inside.sum(), 1) / temperature),
    )


def density_at_edge(
    emulator: Emulator, log_density: LogDensity, points: Floats, steps: Floats
) -> Floats:
    """Where each step leaves the learned region, the density over that at its start, up to 1.

    It is 0 for a step that stays inside, or that the prior or a known failure ends. The density
    tells an edge that cuts the posterior from one at the foot of a thin ridge. (n, d) -> (n,).
    """
    ratios = np.zeros(len(points))
    if len(points) and (rows := _unknown(emulator, points + steps)).any():
        inner, outer = points[rows], points[rows] + steps[rows]
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            inside = emulator.learned(middle)[:, None]
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        with np.errstate(invalid="ignore"):
            fall = log_density(inner) - log_density(points[rows])
        ratios[rows] = np.exp(np.fmin(fall, 0)) * _unknown(emulator, outer)
    return ratios


def _unknown(emulator: Emulator, points: Floats) -> Mask:
    """Allowed, for all that the run knows, but not learned."""
    allowed = (emulator.log_prior(points) > -np.inf) & ~emulator.fails(points)
    return allowed & ~emulator.learned(points)
