"""A stored surrogate as functions of its parameters. It needs only NumPy, so exports copy it.

`xp` is NumPy, or a module with the same functions: `jax.numpy` or `tf.experimental.numpy`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

# Residuals beyond the d of a quadratic: room for terms such as a log-determinant.
SPARE_RESIDUALS = 3
# Brings the useful range of the tail weight to that of the other weights.
TAIL_UNIT = 0.01
# The most by which a skew changes a residual, as a share. Below 0.83 each stays monotonic.
MOST_SKEW = 0.7
# Outside its core a residual's square may go as |r| to the power of 2 (1 ± this).
MOST_POWER = 0.8
# The most by which training relaxes the paper's loss for far points.
FAR_RELAXATION = 10.0
# A point is learned while the error of its distance from the peak, √χ², is below half a σ, or that
# of χ² is below this. The process is always held to this: where it expects more it has no call
# nearby, and both its variance and the distance are guesses.
ABSOLUTE_ERROR = 2.0
# How far past the farthest training point the learned region may reach, in whitened units.
REACH_MARGIN = 1.0
# Of the finite differences that carry a small change through the network.
_STEP = 1e-7


def weight_shapes(
    kind: str, inputs: int, layers: int, size: int, modes: int
) -> dict[str, tuple[int, ...]]:
    """In the order in which the weights lie in one flat vector. Modes share the hidden layers."""
    shapes: dict[str, tuple[int, ...]] = {}
    for layer in range(layers):
        shapes[f"kernel{layer}"] = (size if layer else inputs, size)
        shapes.update({f"{name}{layer}": (size,) for name in ("bias", "beta", "gamma")})
    if kind == "plain":
        return {**shapes, "readout": (size, 1), "offset": (1,)}
    residuals = modes * (inputs + SPARE_RESIDUALS)
    return {
        **shapes,
        "readout": (size, residuals),
        "offset": (residuals,),
        "linear": (inputs, residuals),
        "lowest": (modes,),
        "tail": (modes,),
        **dict.fromkeys(("skew", "power", "core"), (residuals,)),
        "bow": (size,),
    }


def tolerance(chi2: Any, floor: float, power: int = 1, xp: Any = np) -> Any:
    """The error that training allows at `chi2`, relative to that at the peak.

    With a `power` of 0 it is the paper's (χ² + ε) / ε, where ε is `floor`. With 1 it widens further
    beyond ε, so that far points use little of a small network.
    """
    excess = xp.maximum(chi2, 0.0) / floor
    return (1 + excess) * xp.clip(excess, 1.0, FAR_RELAXATION) ** power


def warp(points: Any, box: Any, strengths: Any, xp: Any = np) -> Any:
    """log(1 + (e^θ − 1) t) / θ for t from 0 to 1 across `box`, and straight beyond it.

    That spans the parameter itself, its logarithm, and that of its distance from a bound. Columns
    that `points` lack are 0: they are offsets in parameters that only a larger model samples.
    """
    if lacking := len(strengths) - points.shape[1]:
        points = xp.concatenate([points, *[xp.zeros_like(points[:, :1])] * lacking], axis=1)
    theta = np.where(np.abs(strengths) < 1e-9, 1e-9, strengths)
    position, rise = (points - box[0]) / (box[1] - box[0]), np.expm1(theta)
    inside = xp.where(position < 0, 0.0, xp.where(position > 1, 1.0, position))
    return (xp.log1p(rise * inside) + (position - inside) * rise / (1 + rise * inside)) / theta


def bent(offsets: Any, bends: Any, xp: Any = np) -> Any:
    """(1 − e^(−bx)) / b, which begins as log(x + 1/b) does, but is defined everywhere."""
    if bends is None:
        return offsets
    bends = np.where(bends == 0, 1e-100, bends)
    return -xp.expm1(xp.minimum(-bends * offsets, 50.0)) / bends


def kernel(u: Any, v: Any, metric: Any, amplitudes: Any, xp: Any = np) -> Any:
    """Linear, quadratic and Matérn 7/2 terms, between warped points: (m, s), (n, s) -> (m, n)."""
    y, z = u @ metric, v @ metric
    dots = y @ xp.transpose(z)
    squares = xp.sum(y**2, axis=1)[:, None] + xp.sum(z**2, axis=1) - 2 * dots
    r = xp.sqrt(7 * xp.maximum(squares, 1e-12))
    matern = (1 + r * (1 + r * (0.4 + r / 15))) * xp.exp(-r)
    linear = u @ xp.transpose(v) + 1
    return amplitudes[0] * linear + amplitudes[1] * dots**2 + amplitudes[2] * matern


def kernel_diagonal(u: Any, metric: Any, amplitudes: Any, xp: Any = np) -> Any:
    linear, quadratic = xp.sum(u**2, axis=1) + 1, xp.sum((u @ metric) ** 2, axis=1) ** 2
    return amplitudes[0] * linear + amplitudes[1] * quadratic + amplitudes[2]


class Network:
    """log L = peak − χ²/2, with χ² = network(x) or network(scores(slow), fast).

    Points x have the shape (n, d), in physical units and double precision.
    """

    def __init__(self, arrays: Mapping[str, Any], xp: Any = np) -> None:
        self.arrays, self.xp = arrays, xp
        self.peak, self.floor = float(arrays["peak"]), float(arrays["floor"])
        layout = self._group("layout")
        self.layers, self.modes = int(layout["layers"]), int(layout["modes"])
        sizes = int(layout["dimension"]), self.layers, int(layout["layer_size"]), self.modes
        self._shapes = weight_shapes(str(layout["kind"]), *sizes)
        self._mode_of = np.repeat(np.eye(self.modes), sizes[0] + SPARE_RESIDUALS, axis=0)
        weights = arrays["weights"].astype(float)[None]
        self._weights = self._split(weights)
        self._ensemble = self._split(weights + _STEP * arrays["ensemble"].astype(float))
        self._model, self._edge = self._group("model"), self._group("edge")
        names = {name.split(".")[1] for name in arrays if name.startswith("derived.")}
        self._regressions = [self._group(f"derived.{index}") for index in range(len(names))]

    def log_likelihood(self, x: Any) -> Any:
        """(n,), without the prior; -inf where the surrogate has not been learned."""
        return self.xp.where(self.learned(x), self.extrapolated(x), -np.inf)

    def extrapolated(self, x: Any) -> Any:
        """The log-likelihood as the network has it, whether or not it is learned: (n,)."""
        return self.peak - self.chi2(self.inputs(x)) / 2

    def learned(self, x: Any) -> Any:
        xp, z, (lower, upper) = self.xp, self.inputs(x), self.arrays["box"]
        allowed = xp.maximum(self.chi2(z), ABSOLUTE_ERROR**2)
        near = xp.sum(z**2, axis=1) <= (float(self.arrays["reach"]) + REACH_MARGIN) ** 2
        inside = xp.all((x >= lower) & (x <= upper), axis=1)
        network, process = self._variances(x)
        known = (network + process <= allowed) & (process <= ABSOLUTE_ERROR**2)
        return near & inside & known & ~self.fails(x)

    def variance(self, x: Any) -> Any:
        """Of the difference from the true χ², noise included: (n,)."""
        network, process = self._variances(x)
        return network + process

    def fails(self, x: Any, similar: Any = None) -> Any:
        """Whether each point lies beyond the edge of a region where the likelihood fails: (n,)."""
        xp, edge = self.xp, self._edge
        beyond = xp.zeros_like(x[:, 0]) > 0
        if self._model and self._model["limits.mean"].size:
            beyond |= xp.any(self._interpolate("limits", x, similar) > 0, axis=1)
        if edge:
            padded = xp.concatenate([xp.ones_like(x[:, :1]), _whiten(edge, x, xp)], axis=1)
            # A plane fills the first row of this quadratic form.
            form = np.zeros((len(edge["kernel"]),) * 2)
            rows, columns = (axis[: len(edge["linear"])] for axis in np.triu_indices(len(form)))
            form[rows, columns] = edge["linear"]
            bends = xp.sum(xp.tanh(padded @ edge["kernel"]) * edge["readout"], axis=1)
            beyond |= xp.sum((padded @ form) * padded, axis=1) + bends > 0
        return beyond

    def regressed(self, x: Any, count: int) -> Any:
        """The `count` derived parameters that have no formula, in NumPy: (n, count)."""
        z, values = self.inputs(x), np.full((len(x), count), np.nan)
        if self._model:
            values[:, self._model["columns"]] = self._interpolate("derived", x)
        chi2 = self.chi2(z) - 2 * self.peak
        return with_regressions(values, self._regressions, x, self.features(z), chi2)

    def inputs(self, x: Any, similar: Any = None) -> Any:
        """What the network is given, whitened: (n, d) -> (n, inputs)."""
        if self._model:
            fast = self.xp.take(x, self._model["fast"], axis=1)
            x = self.xp.concatenate([self._interpolate("scores", x, similar), fast], axis=1)
        return _whiten(self.arrays, x, self.xp)

    def chi2(self, z: Any) -> Any:
        """Above the best training point, at the inputs `z`: (n,)."""
        return self._chi2(z[None], self._weights)[0]

    def features(self, z: Any) -> Any:
        """χ² and the last hidden layer, on which derived parameters may draw: (n, 1 + nodes)."""
        hidden = self._hidden(z[None], self._weights)[0]
        return np.column_stack([self.chi2(z) / self.floor, hidden])

    def disagreement(self, z: Any) -> Any:
        """How each member of the ensemble differs in χ², to first order: (members, n)."""
        return (self._chi2(z[None], self._ensemble) - self.chi2(z)) / _STEP

    def sensitivity(self, z: Any) -> Any:
        """χ²'s response to independent errors of the scores, where the model's variance is 1.

        The last of its rows, (scores + 1, n), stands for the second order.
        """
        errors = self._model["errors"]
        steps = _STEP * errors @ self.arrays["frame.whitening"][: errors.shape[1]]
        slopes = (self._chi2(z[None] + steps[:, None], self._weights) - self.chi2(z)) / _STEP
        second_order = self.xp.ones_like(slopes[:1]) * float(np.linalg.norm(errors)) / 2
        return self.xp.concatenate([slopes, second_order], axis=0)

    def model_variance(self, x: Any, similar: Any = None) -> Any:
        """The Gaussian process's predictive variance: (n,)."""
        xp, model, u = self.xp, self._model, self._warp(x)
        similar = self._kernel(u) if similar is None else similar
        explained = xp.sum((similar @ model["inverse_root"]) ** 2, axis=1)
        prior = kernel_diagonal(u, model["metric"], model["amplitudes"], xp)
        return xp.maximum(prior - explained, 0.0)

    def similarities(self, x: Any) -> Any:
        """The kernel between each point and each call, which the methods above may share."""
        return self._kernel(self._warp(x)) if self._model else None

    def _variances(self, x: Any) -> tuple[Any, Any]:
        """The parts of the network and of the process."""
        xp, arrays, z = self.xp, self.arrays, self.inputs(x)
        noise = float(np.hypot(arrays["noise.row"], arrays["noise.call"]))
        network = (noise * tolerance(self.chi2(z), self.floor, int(arrays["far_power"]), xp)) ** 2
        if len(arrays["ensemble"]):
            network += xp.mean(self.disagreement(z) ** 2, axis=0)
        if not self._model:
            return network, xp.zeros_like(network)
        return network, self.model_variance(x) * xp.sum(self.sensitivity(z) ** 2, axis=0)

    def _interpolate(self, name: str, x: Any, similar: Any = None) -> Any:
        xp, model = self.xp, self._model
        similar = self.similarities(x) if similar is None else similar
        values = similar @ model[f"{name}.coefficients"] + model[f"{name}.mean"]
        if not (signs := model[f"{name}.signs"]).any():
            return values
        return xp.where(signs == 0, values, signs * xp.exp(xp.minimum(values, 700.0)))

    def _warp(self, x: Any) -> Any:
        model, slow = self._model, self.xp.take(x, self._model["slow"], axis=1)
        return (warp(slow, model["box"], model["warps"], self.xp) - model["centre"]) / model["unit"]

    def _kernel(self, u: Any) -> Any:
        model = self._model
        return kernel(u, model["calls"], model["metric"], model["amplitudes"], self.xp)

    def _chi2(self, z: Any, weights: dict[str, Any]) -> Any:
        """For stacks of inputs or of weights: (stack, n)."""
        xp = self.xp
        output = self._hidden(z, weights) @ weights["readout"] + weights["offset"]
        if "linear" in weights:
            residuals = z @ weights["linear"] + output
            residuals *= 1 + MOST_SKEW * xp.tanh(weights["skew"] * residuals)
            core, squares = xp.exp(2 * weights["core"]), residuals**2
            power = MOST_POWER * xp.tanh(weights["power"])
            squares *= xp.exp(-power * xp.log((core + squares) / (core + 1)))
            squares = squares @ self._mode_of
            bend = TAIL_UNIT * weights["tail"] * squares
            heavy = xp.maximum(bend, 1e-3)
            factor = xp.where(bend > 1e-3, xp.log1p(heavy) / heavy, 1 - bend / 2)
            output = weights["lowest"] + squares * factor
            if self.modes > 1:
                least = xp.min(output, axis=2, keepdims=True)
                shares = xp.sum(xp.exp((least - output) / 2), axis=2, keepdims=True)
                output = least - 2 * xp.log(shares)
        return float(self.arrays["shift"]) + float(self.arrays["scale"]) * output[:, :, 0]

    def _hidden(self, z: Any, weights: dict[str, Any]) -> Any:
        """Layers with the activation of Alsing et al. (2020)."""
        for layer in range(self.layers):
            matrix, bias, beta, gamma = (
                weights[f"{name}{layer}"] for name in ("kernel", "bias", "beta", "gamma")
            )
            z = z @ matrix + bias
            slope = gamma + (1 + self.xp.tanh(beta * z / 2)) / 2 * (1 - gamma)
            z = (slope + weights["bow"] * z if "bow" in weights and not layer else slope) * z
        return z

    def _group(self, name: str) -> dict[str, Any]:
        prefix = name + "."
        return {key[len(prefix) :]: x for key, x in self.arrays.items() if key.startswith(prefix)}

    def _split(self, rows: Any) -> dict[str, Any]:
        """Rows of flat weights as stacks of matrices."""
        ends = np.cumsum([np.prod(shape) for shape in self._shapes.values()])
        pieces = np.split(rows, ends, axis=1)
        return {
            name: pieces[index].reshape(len(rows), *([1, *shape][-2:]))
            for index, (name, shape) in enumerate(self._shapes.items())
        }


def with_regressions(values: Any, models: list[Any], x: Any, features: Any, chi2: Any) -> Any:
    """`values` (n, k) with the columns that `models` give. The terms of `chi2` add up to it."""
    shares = np.full(values.shape[1], np.nan)
    for model in models:
        terms = monomials(_whiten(model, x[:, model["inputs"]]), model["terms"])
        used = len(model["coefficients"]) - terms.shape[1]
        found = np.hstack([features[:, :used], terms]) @ model["coefficients"]
        if (creases := model.get("hinges.creases")) is not None:
            found += np.abs(terms[:, : len(creases)] @ creases) @ model["hinges.readout"]
        found = np.where(model["logarithmic"], np.exp(np.minimum(found, 700)), found)
        values[:, model["columns"]], shares[model["columns"]] = found, model.get("shares", np.nan)
    values[:, shares >= 0] += np.outer(chi2 - values[:, shares >= 0].sum(1), shares[shares >= 0])
    return values


def _whiten(owner: Mapping[str, Any], x: Any, xp: Any = np) -> Any:
    centre, period = owner["frame.centre"], owner["frame.period"]
    offsets = x - centre
    if period.any():
        offsets -= period * xp.floor(offsets / np.where(period > 0, period, np.inf) + 0.5)
    return bent(offsets, owner.get("frame.bends"), xp) @ owner["frame.whitening"]


def monomials(z: Any, terms: Any) -> Any:
    """Each row of `terms` lists the factors of one monomial, as indices into (1, z / 2)."""
    padded = np.column_stack([np.ones(len(z)), z / 2])
    products = np.ones((len(z), len(terms)))
    for factor in terms.T:
        products *= padded[:, factor]
    return products
