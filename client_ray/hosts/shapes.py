"""Hard shapes with exact posteriors, on which the defaults are tested and tuned."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.stats import ortho_group

from client_ray.arrays import Floats
from client_ray.hosts.analytic import ExactProblem
from client_ray.hosts.problem import Evaluation, Outputs
from client_ray.space.parameters import Parameter, Space

Draw = Callable[[int, np.random.Generator], Floats]


class Shape(ExactProblem):
    """`chi2` is NaN where undefined. `draw` samples exp(−χ²/2) as if there were no bounds."""

    def __init__(
        self,
        chi2: Callable[[Floats], Floats],
        draw: Draw,
        bounds: Sequence[tuple[float, float]],
        centre: float | Floats = 0.0,
        width: float | Floats = 1.0,
    ) -> None:
        self._chi2, self._draw = chi2, draw
        columns = np.broadcast_arrays(*np.transpose(bounds), centre, width)
        self.space = Space(
            parameters=tuple(
                Parameter(name=f"x{i}", label=f"x_{{{i}}}", lower=a, upper=b, centre=c, width=w)
                for i, (a, b, c, w) in enumerate(np.transpose(columns), 1)
            )
        )

    def log_likelihood(self, points: Floats) -> Floats:
        return -self._chi2(points) / 2

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats:
        draws = np.empty((0, self.space.dimension))
        while len(draws) < count:
            more = self._draw(count, rng)
            allowed = np.isfinite(self.space.log_prior(more) + self._chi2(more))
            draws = np.vstack([draws, more[allowed]])
        return draws[:count]


class _Disguised(ExactProblem):
    """A problem with the posterior of `smooth`, and evaluations of its own."""

    def __init__(self, smooth: ExactProblem) -> None:
        self.space, self._smooth = smooth.space, smooth

    def log_likelihood(self, points: Floats) -> Floats:
        return self._smooth.log_likelihood(points)

    def exact_draws(self, count: int, rng: np.random.Generator) -> Floats:
        return self._smooth.exact_draws(count, rng)


class Unreliable(_Disguised):
    """Another problem whose χ² scatters by `noise`, and that fails at a `rate` of its points."""

    def __init__(self, smooth: ExactProblem, noise: float = 0.0, rate: float = 0.0) -> None:
        super().__init__(smooth)
        self._noise, self._rate = noise, rate

    def evaluate(self, point: Floats) -> Evaluation:
        rng = np.random.default_rng(zlib.crc32(np.asarray(point).tobytes()))
        if rng.random() < self._rate:
            return Evaluation(np.nan, "error", "a chance failure")
        exact = self._smooth.evaluate(point)
        return replace(exact, log_likelihood=exact.log_likelihood + rng.normal() * self._noise / 2)


class SlowTheory(_Disguised):
    """Another problem whose first `slow` parameters go through a theory code.

    The theory's `noise` in χ² is the same for all evaluations that share its parameters. The
    times reported are those of a CMB likelihood; none is spent.
    """

    def __init__(self, smooth: ExactProblem, slow: int, noise: float = 0.0) -> None:
        super().__init__(smooth)
        parameters = smooth.space.parameters
        fast = tuple(parameter.model_copy(update={"fast": True}) for parameter in parameters[slow:])
        self.space = Space(parameters=parameters[:slow] + fast)
        self._slow, self._noise, self._held = slow, noise, b""

    def evaluate(self, point: Floats) -> Evaluation:
        before, self._held = self._held, point[: self._slow].tobytes()
        scatter = np.random.default_rng(zlib.crc32(self._held)).normal() * self._noise / 2
        exact, ran = self._smooth.evaluate(point), before != self._held
        return Evaluation(
            exact.log_likelihood + scatter, ran_theory=ran, seconds=10 if ran else 0.01
        )


class RecordedTheory(SlowTheory):
    """The same, with outputs: a curved function of the slow parameters, which replays undo."""

    def evaluate(self, point: Floats) -> Evaluation:
        evaluation = super().evaluate(point)
        outputs = {"spectrum": np.sinh(point[: self._slow] / 4)} if evaluation.ran_theory else None
        return replace(evaluation, outputs=outputs)

    def replay(self, point: Floats, outputs: Outputs) -> Evaluation:
        seen = np.concatenate([4 * np.arcsinh(outputs["spectrum"]), point[self._slow :]])
        return self._smooth.evaluate(seen)


def _rotation(dimension: int) -> Floats:
    return ortho_group.rvs(dimension, random_state=dimension)


def _normal(dimension: int) -> Draw:
    return lambda count, rng: rng.normal(size=(count, dimension))


def _squares(points: Floats) -> Floats:
    return np.sum(points**2, axis=1)


def curved(dimension: int = 4, bend: float = 1.0) -> Shape:
    """Each pair of parameters lies along a parabola, and the whole is rotated off the axes."""
    rotation = _rotation(dimension)

    def bent(points: Floats, sign: float) -> Floats:
        points = points.copy()
        points[:, 1::2] += sign * bend * (points[:, :-1:2] ** 2 - 1)
        return points

    return Shape(
        lambda points: _squares(bent(points @ rotation.T, -1)),
        lambda count, rng: bent(rng.normal(size=(count, dimension)), 1) @ rotation,
        [(-30, 30)] * dimension,
    )


def heavy_tails(dimension: int = 8, freedom: float = 4.0) -> Shape:
    """Student's t."""
    return Shape(
        lambda points: (freedom + dimension) * np.log1p(_squares(points) / freedom),
        lambda count, rng: (
            rng.normal(size=(count, dimension))
            * np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        ),
        [(-40, 40)] * dimension,
    )


def separate_tails(dimension: int = 6, freedom: float = 4.0) -> Shape:
    """Independent Student's t along rotated axes: a star rather than a ball."""
    rotation = _rotation(dimension)
    return Shape(
        lambda points: (freedom + 1) * np.log1p((points @ rotation.T) ** 2 / freedom).sum(axis=1),
        lambda count, rng: rng.standard_t(freedom, (count, dimension)) @ rotation,
        [(-40, 40)] * dimension,
    )


def two_modes(dimension: int = 4, distance: float = 9.0, start: float = 0.5) -> Shape:
    """A normalised mixture: 70% in a unit Gaussian, 30% in a narrower one `distance` away.

    The reference lies `start` of the way from the first to the second.
    """
    second, narrow = np.full(dimension, distance / np.sqrt(dimension)), 0.6

    def chi2(points: Floats) -> Floats:
        wide = np.log(0.7) - _squares(points) / 2
        thin = np.log(0.3 / narrow**dimension) - _squares(points - second) / (2 * narrow**2)
        return dimension * np.log(2 * np.pi) - 2 * np.logaddexp(wide, thin)

    def draw(count: int, rng: np.random.Generator) -> Floats:
        normal = rng.normal(size=(count, dimension))
        return np.where(rng.random((count, 1)) < 0.3, second + narrow * normal, normal)

    return Shape(chi2, draw, [(-10, 15)] * dimension, start * second, 2.0)


def prior_limited(dimension: int = 5) -> Shape:
    """The likelihood is flat along a slanted line, which only the first parameter's bounds end."""

    def draw(count: int, rng: np.random.Generator) -> Floats:
        free = rng.uniform(-20, 20, (count, 1))
        return np.hstack([free, free / 2 + rng.normal(size=(count, dimension - 1))])

    return Shape(
        lambda points: _squares(points[:, 1:] - points[:, :1] / 2),
        draw,
        [(-20, 20)] + [(-50, 50)] * (dimension - 1),
    )


def one_dimension() -> Shape:
    """A skewed gamma density of shape 3."""
    return Shape(
        lambda points: 2 * (points[:, 0] - 2 * np.log(points[:, 0])),
        lambda count, rng: rng.gamma(3, size=(count, 1)),
        [(1e-6, 50)],
        centre=2.0,
    )


def undefined_region(dimension: int = 4, bend: float = 0.15) -> Shape:
    """A Gaussian that is undefined past a curved wall, half a σ from its peak."""

    def chi2(points: Floats) -> Floats:
        wall = (points[:, 0] + points[:, 1]) / np.sqrt(2) + bend * points[:, -1] ** 2
        return np.where(wall < 0.5, _squares(points), np.nan)

    return Shape(chi2, _normal(dimension), [(-10, 10)] * dimension)


def poor_start(dimension: int = 10, offset: float = 12.0) -> Shape:
    """A correlated Gaussian. Each reference is `offset` σ off, its width wrong by ten times."""
    root = np.geomspace(0.2, 1, dimension)[:, None] * _rotation(dimension)
    root /= np.linalg.norm(root, axis=0)
    inverse, signs = np.linalg.inv(root), (-1.0) ** np.arange(dimension)
    return Shape(
        lambda points: _squares(points @ inverse),
        lambda count, rng: rng.normal(size=(count, dimension)) @ root,
        [(-200, 200)] * dimension,
        centre=offset * signs,
        width=np.where(np.arange(dimension) % 3 == 0, 10.0, 0.1),
    )


SHAPES: dict[str, Callable[[], ExactProblem]] = {
    "curved": curved,
    "curved12": lambda: curved(12),
    "heavy_tails": heavy_tails,
    "separate_tails": separate_tails,
    "two_modes": two_modes,
    "prior_limited": prior_limited,
    "one_dimension": one_dimension,
    "noisy": lambda: Unreliable(curved(4, bend=0.3), noise=0.3),
    "flaky": lambda: Unreliable(curved(4, bend=0.3), rate=0.08),
    "slow_theory": lambda: SlowTheory(curved(10, bend=0.1), slow=5, noise=0.15),
    "many_nuisances": lambda: SlowTheory(curved(16, bend=0.02), slow=2, noise=0.03),
    "outputs16": lambda: RecordedTheory(curved(16, bend=0.05), slow=6),
    "outputs39": lambda: RecordedTheory(curved(39, bend=0.05), slow=6),
    "undefined_region": undefined_region,
    "poor_start": poor_start,
}
