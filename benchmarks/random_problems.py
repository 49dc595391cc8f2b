"""Random problems with exact posteriors. `random_problem(seed)` is the same problem everywhere.

Independent variables u of known laws go through maps with known Jacobians, so that the density
and exact draws come from one recipe:

    u  ->  bends and funnels  ->  a rotation  ->  a second mode  ->  scales and offsets  ->  cuts

Up to the scales, all is in units of about one standard deviation. The slow parameters come first
and depend on no fast one, so a theory code can give their u, and the likelihood do the rest.
"""

import zlib
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from client_ray.hosts.analytic import ExactProblem
from client_ray.hosts.problem import outcome
from client_ray.methods.design import reference_draws
from client_ray.space.parameters import Derived, Parameter, Space

# The chance that a problem has each feature.
FEATURES = {
    "curved": 0.4,
    "thin_arm": 0.2,
    "skewed": 0.35,
    "heavy_tailed": 0.25,
    "kinked": 0.2,
    "funnel": 0.2,
    "bounds": 0.35,
    "failing": 0.2,
    "penalty": 0.1,
    "noise": 0.25,
    "second_mode": 0.15,
    "derived": 0.5,
    "theory": 0.6,
    "fast": 0.25,
    "poor_start": 0.2,
    "no_reference": 0.1,
}
DIMENSIONS = 2, 25
# Between the centres of two modes, in standard deviations of the first along that line.
MODE_DISTANCE = 4.0, 9.0
# Of the theory code and of the likelihood alone. They are reported, and not spent.
SLOW_SECONDS, FAST_SECONDS = 10.0, 0.01
_PILOT_DRAWS = 4000
_MOST_SLOW, _OUTPUTS = 8, 40
_NORMAL = stats.norm()


def random_problem(seed):
    """Dimensions are spread evenly in their logarithm."""
    rng = np.random.default_rng([seed, 0])
    dimension = int(stats.loguniform.ppf(rng.random(), DIMENSIONS[0], DIMENSIONS[1] + 1))
    features = [name for name, chance in FEATURES.items() if rng.random() < chance]
    return RandomProblem(dimension, features, seed)


class Mode:
    """A normalised density of one peak."""

    def __init__(self, dimension, slow, features, rng):
        self.laws = [_NORMAL] * dimension
        shaped = {
            "skewed": lambda: _standard(stats.loggamma(rng.uniform(1, 4))),
            "heavy_tailed": lambda: stats.t(rng.uniform(4, 8)),
            "kinked": lambda: _standard(stats.laplace_asymmetric(rng.uniform(0.7, 1.4))),
        }
        # Real posteriors are far from normal along a few directions, however many they have.
        few = min(3, dimension // 2)
        for name, law in shaped.items():
            for axis in rng.choice(dimension, rng.integers(1, few + 1) * (name in features), False):
                self.laws[axis] = law()
        # The first of each pair shifts or widens the second, and is itself left alone.
        pairs = np.sort(rng.permutation(dimension)[: 2 * few].reshape(2, few), axis=0)
        self.movers, self.moved = pairs[:, np.argsort(pairs[1])]
        used, order = np.arange(few) < rng.integers(1, few + 1), np.arange(few)
        self.bend = rng.uniform(0.15, 0.8, few) * used * ("curved" in features)
        # The first pair is the likeliest to be slow, and the last to be of nuisance parameters.
        self.bend[:1] = rng.uniform(1, 2) if "thin_arm" in features else self.bend[:1]
        self.flare = rng.uniform(0.2, 0.5, few) * (order == few - 1) * ("funnel" in features)
        self.mixing = block_diag(_mixing(slow, rng), _mixing(dimension - slow, rng))
        self.mixing[:slow, slow:] = rng.normal(0, 0.7 / slow**0.5, (slow, dimension - slow))
        self.mixing /= np.linalg.norm(self.mixing, axis=0)

    def draws(self, count, rng):
        return self.shaped(np.column_stack([law.rvs(count, rng) for law in self.laws]))

    def shaped(self, u):
        y, (shift, log_width) = u.copy(), self._pull(u)
        y[:, self.moved] = shift + np.exp(log_width) * u[:, self.moved]
        return y @ self.mixing

    def unshaped(self, z):
        u = np.linalg.solve(self.mixing.T, z.T).T
        shift, log_width = self._pull(u)
        u[:, self.moved] = (u[:, self.moved] - shift) * np.exp(-log_width)
        return u

    def log_density(self, z):
        u = self.unshaped(z)
        terms = -(u**2 + np.log(2 * np.pi)) / 2
        # SciPy would take most of a run's time over the normal ones.
        for axis, law in enumerate(self.laws):
            if law is not _NORMAL:
                terms[:, axis] = law.logpdf(u[:, axis])
        return terms.sum(axis=1) - self._pull(u)[1].sum(axis=1) - np.linalg.slogdet(self.mixing)[1]

    def _pull(self, y):
        movers = y[:, self.movers]
        return self.bend * (movers**2 - 1), self.flare * 4 * np.tanh(movers / 4)


class RandomProblem(ExactProblem):
    def __init__(self, dimension, features, seed):
        rng = np.random.default_rng([seed, 1])
        self.features, has = list(features), set(features).__contains__
        is_split = has("fast") or has("theory")
        self._slow = slow = (
            int(rng.integers(min(2, dimension - 1), min(dimension - 1, _MOST_SLOW) + 1))
            if is_split
            else dimension
        )
        self._mode = Mode(dimension, slow, features, rng)
        pilot = self._mode.draws(_PILOT_DRAWS, rng)
        root = np.linalg.cholesky(np.cov(pilot.T)).T

        # The second mode is a smaller copy of the first, of a kind that docs/verdict.md promises:
        # either heavy and near, in few slow parameters; or one that the reference leads to.
        self._is_near = slow <= _MOST_SLOW and (
            has("poor_start") or has("no_reference") or rng.random() < 0.6
        )
        is_promised = self._is_near or not (has("poor_start") or has("no_reference"))
        self._share = (
            rng.uniform(0.2 if self._is_near else 0.05, 0.4) * has("second_mode") * is_promised
        )
        self._narrow = rng.uniform(0.7, 1)
        along_slow = np.pad(_direction(slow, rng), (0, dimension - slow))
        self._apart = rng.uniform(*MODE_DISTANCE) * along_slow @ root

        # A cut is a gently curved wall, which takes 3% to 30% of the first mode.
        self._normal, self._along = _direction(dimension, rng), _direction(dimension, rng)
        if has("theory") and not has("penalty"):  # A limit on an output.
            self._normal[slow:] = self._along[slow:] = 0
        self._curve = rng.uniform(-0.15, 0.15) * rng.integers(2)
        self._wall = np.quantile(self._height(pilot), rng.uniform(0.7, 0.97))
        self._wall = self._wall if has("failing") or has("penalty") else np.inf
        self._penalty = 10 ** rng.uniform(4, 12) if has("penalty") else np.inf

        self._noise = rng.uniform(0.02, 0.1) * has("noise")
        self._held, self._basis = b"", rng.normal(size=(slow, _OUTPUTS)) / slow**0.5
        self._slopes = np.array([_direction(self._slow, rng) for _ in range(3)]).T
        self._offset = rng.uniform(-1000, 10)
        self._scale = 10 ** rng.uniform(-3, 2, dimension)
        self._origin = self._scale * rng.normal(0, 30, dimension)
        self._names = ["smooth", "product", "kinked"] if has("derived") else []
        self.space = Space(
            parameters=self._parameters(pilot, rng),
            derived=tuple(Derived(name=name) for name in self._names),
        )
        if self._share and not self._is_near:
            starts = reference_draws(self.space, _PILOT_DRAWS, rng, scouts=False)
            led = np.argmax(self._log_densities(self._standardised(starts)), axis=0).mean()
            # In many dimensions a narrow mode can lie under the other at nearly every start.
            self._share *= min(led, 1 - led) >= 0.1

    def log_likelihood(self, points, is_cut=True):
        """Without noise."""
        z = self._standardised(points)
        value = np.logaddexp(*self._log_densities(z))
        return (
            self._offset
            + value
            - np.where(is_cut & (self._height(z) > self._wall), self._penalty, 0)
        )

    def exact_draws(self, count, rng):
        draws = np.empty((0, self.space.dimension))
        while len(draws) < count:
            z = self._mode.draws(count, rng)
            z = np.where(rng.random((count, 1)) < self._share, self._apart + self._narrow * z, z)
            more = self._origin + self._scale * z[self._height(z) <= self._wall]
            draws = np.vstack([draws, more[np.isfinite(self.space.log_prior(more))]])
        return draws[:count]

    def derived(self, points):
        """Functions of the slow parameters, by name: (n,)."""
        a, b, c = (self._standardised(points)[:, : self._slow] @ self._slopes).T
        columns = [70 * np.exp(a / 20), b + a * b / 5, np.maximum(c, -0.3)]
        return dict(zip(self._names, columns, strict=False))

    def evaluate(self, point):
        """The noise, in χ², is the theory code's: rows that share its parameters share it."""
        before, self._held = self._held, point[: self._slow].tobytes()
        noise = np.random.default_rng(zlib.crc32(self._held)).normal() * self._noise / 2
        exact, ran = self._exact(point), before != self._held
        recorded = "theory" in self.features and ran and exact.status == "ok"
        return replace(
            exact,
            log_likelihood=exact.log_likelihood + noise,
            ran_theory=ran,
            seconds=SLOW_SECONDS if ran else FAST_SECONDS,
            outputs=self._outputs(point, noise) if recorded else None,
        )

    def replay(self, point, outputs):
        """The theory code's own limit does not apply, as that code does not run."""
        z, u = self._standardised(point), np.zeros((1, len(point)))
        spectrum = 20 * np.sinh(np.log(outputs["spectrum"]))
        u[0, : self._slow] = np.linalg.lstsq(self._basis.T, spectrum)[0]
        z[: self._slow] = self._mode.shaped(u)[0, : self._slow]
        exact = self._exact(self._origin + self._scale * z, is_cut="penalty" in self.features)
        value = exact.log_likelihood + float(outputs["noise"])
        return replace(exact, log_likelihood=value, ran_theory=False, seconds=FAST_SECONDS)

    def _log_densities(self, z):
        """Of each mode, with its share."""
        with np.errstate(all="ignore"):
            first = np.log1p(-self._share) + self._mode.log_density(z)
            if not self._share:
                return first, np.full(len(z), -np.inf)
            height = np.log(self._share) - z.shape[1] * np.log(self._narrow)
            return first, height + self._mode.log_density((z - self._apart) / self._narrow)

    def _outputs(self, point, noise):
        z = self._standardised(point[None])
        spectrum = np.exp(np.arcsinh(self._mode.unshaped(z)[0, : self._slow] @ self._basis / 20))
        numbers = {"noise": noise} | {
            name: x[0] for name, x in self.derived(point[None]).items() if name == "smooth"
        }
        if "penalty" not in self.features:
            numbers["limited"] = self._height(z)[0]
        return {"spectrum": spectrum} | {name: np.array(x) for name, x in numbers.items()}

    def _exact(self, point, is_cut=True):
        derived = {name: float(value[0]) for name, value in self.derived(point[None]).items()}
        return outcome(float(self.log_likelihood(point[None], is_cut)[0]), derived)

    def _standardised(self, points):
        return (points - self._origin) / self._scale

    def _height(self, z):
        return z @ self._normal + self._curve * (z @ self._along) ** 2

    def _parameters(self, pilot, rng):
        """Bounds and a reference, as a user might give them."""
        dimension, sigma = pilot.shape[1], pilot.std(axis=0)
        blind, poor = "no_reference" in self.features, "poor_start" in self.features
        room = (30, 300) if blind or poor else (15, 40)
        lower, upper = [[-1], [1]] * sigma * rng.uniform(*room, (2, dimension))
        if "bounds" in self.features:
            for axis in rng.choice(dimension, rng.integers(1, 3), replace=False):
                lower[axis] = np.quantile(pilot[:, axis], rng.uniform(0.05, 0.5))
        offset, misjudged = (rng.uniform(5, 30), 10) if poor else (1, 2)
        width = sigma * misjudged ** rng.uniform(-1, 1, dimension)
        centres = np.clip(offset * sigma * rng.normal(size=(100, dimension)), lower + width, upper)
        # Where the likelihood works, as a user would have checked.
        centre = centres[np.argmax(self._height(centres) < self._wall)]
        if self._share and not self._is_near:
            # Between the modes, and so wide that each has a good share of the starts.
            centre = np.clip(0.5 * self._apart, lower + width, upper - width)
            width = np.hypot(width, 0.5 * self._apart)
        if blind:
            centre, width = (lower + upper) / 2, (upper - lower) / np.sqrt(12)
        rows = np.column_stack([*(self._origin + self._scale * [lower, upper, centre]), width])
        return tuple(
            Parameter(
                name=f"x{i}", lower=a, upper=b, centre=c, width=w * scale, fast=i >= self._slow
            )
            for i, ((a, b, c, w), scale) in enumerate(zip(rows, self._scale, strict=True))
        )


def _mixing(dimension, rng):
    squeeze = rng.uniform(0.1, 1) ** np.linspace(0, 1, dimension)
    first, second = (np.linalg.qr(rng.normal(size=(dimension, dimension)))[0] for _ in range(2))
    return first * squeeze @ second


def _standard(law):
    """`law` with mean 0 and standard deviation 1."""
    return law.dist(*law.args, loc=-law.mean() / law.std(), scale=1 / law.std())


def _direction(dimension, rng):
    normal = rng.normal(size=dimension)
    return normal / np.linalg.norm(normal)
