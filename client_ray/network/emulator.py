"""What `client_ray.load` returns: the surrogate likelihood with the user's prior."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from client_ray.arrays import Floats, Mask
from client_ray.network.derived import wrapped
from client_ray.network.fit import Fit
from client_ray.network.portable import Network, tolerance
from client_ray.network.region import near_walls
from client_ray.space.parameters import Space

if TYPE_CHECKING:
    from client_ray.network.derivatives import Derivatives

# Keeps the arrays of one pass in the processor's cache.
_ROWS_AT_ONCE = 256
# Of the scores, in which a σ of the likelihood is 2. A real arm must not be discounted.
_USABLE_ERROR = 6.0


class Emulator:
    """A trained surrogate. Methods take points `x` of shape (n, d), in physical units."""

    def __init__(self, space: Space, fit: Fit) -> None:
        self.space, self.fit = space, fit
        self.box, self.anchors, self.has_edge = fit.box, fit.anchors, fit.has_edge

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("network", "_derivatives")}

    @property
    def parameters(self) -> list[str]:
        """Names of the sampled parameters, in the order of the columns of `x`."""
        return self.space.names

    def log_likelihood(self, x: ArrayLike) -> Floats:
        """(n,), normalised as the true likelihood is; -inf outside the learned region."""
        return self._each(self.network.log_likelihood, x)

    def gradient(self, x: ArrayLike) -> Floats:
        """Of the log-likelihood: (n, d)."""
        return self._derivatives.gradient(self._points(x))

    def hessian(self, x: ArrayLike) -> Floats:
        """Of the log-likelihood: (n, d, d)."""
        return self._derivatives.hessian(self._points(x))

    def tensor_log_likelihood(self, x: Any) -> Any:
        """`log_likelihood` of a tensor, for `tf.GradientTape`."""
        return self._derivatives.log_likelihood(x)

    def log_prior(self, x: ArrayLike) -> Floats:
        """The user's whole prior, exactly: (n,)."""
        return self.space.log_prior(self._points(x))

    def error(self, x: ArrayLike) -> Floats:
        """The expected rms error of the log-likelihood: (n,)."""
        return np.sqrt(self._each(self.network.variance, x)) / 2

    def learned(self, x: ArrayLike) -> Mask:
        """Whether the training points cover each point: (n,)."""
        return self._each(self.network.learned, x)

    def derived(self, x: ArrayLike) -> dict[str, Floats]:
        """Each derived parameter by name: (n,)."""
        points, names = self._points(x), self.space.learned_names
        values = np.empty((len(points), 0))
        if names:
            values = self._each(lambda block: self.network.regressed(block, len(names)), points)
        learned = dict(zip(names, map(wrapped, values.T, self.space.learned), strict=True))
        columns = learned | self.space.computed_derived(points, learned)
        return {column.name: columns[column.name] for column in self.space.derived}

    # The rest serves the package, and may change.

    @cached_property
    def network(self) -> Network:
        return Network(self.fit.to_arrays())

    def extrapolated(self, points: Floats) -> Floats:
        """The network's log-likelihood, also where it is not learned or the truth fails: (n,)."""
        return self._each(self.network.extrapolated, points)

    def log_posterior(self, points: Floats) -> Floats:
        """With the likelihood `extrapolated`: (n,)."""
        return self.extrapolated(points) + self.space.log_prior(points)

    def log_density(self, points: Floats) -> Floats:
        """`log_posterior` within the region and on the good side of an edge: (n,)."""
        inside = ((points >= self.box[0]) & (points <= self.box[1])).all(axis=1)
        values = np.where(inside & ~self.fails(points), self.log_posterior(points), -np.inf)
        return np.where(np.isfinite(values), values, -np.inf)

    def fails(self, points: Floats) -> Mask:
        """Whether each point lies beyond the edge of a failing region: (n,)."""
        if not self.has_edge:
            return np.zeros(len(points), bool)
        return self._each(self.network.fails, points)

    def inputs(self, points: Floats) -> Floats:
        """What the network is given, whitened: (n, inputs)."""
        return self._each(self.network.inputs, points)

    def inputs_and_discount(self, points: Floats) -> tuple[Floats, Floats]:
        """`inputs`, and the logarithm of a factor on the density, which is 0 where it `fails`.

        Far from all calls the process falls back to their mean, which fits the data well: a false
        mode. Past a usable error of the scores, the likelihood that may be expected there falls
        as that error's inverse, for each slow parameter.
        """

        def both(x: Floats) -> Floats:
            similar, discount = None, np.zeros(len(x))
            if model := self.fit.model:
                # The sampler tries several draws of the fast parameters at one slow point.
                is_new = np.diff(x[:, model.slow], axis=0, prepend=np.nan).any(axis=1)
                similar, rows = self.network.similarities(x[is_new]), np.cumsum(is_new) - 1
                excess = self.network.model_variance(x[is_new], similar) / self._usable_variance
                discount = -len(model.slow) / 2 * np.log(np.maximum(excess, 1))[rows]
                similar = similar if is_new.all() else similar[rows]
            discount[self.network.fails(x, similar)] = -np.inf
            return np.column_stack([self.network.inputs(x, similar), discount])

        found = self._each(both, points)
        return found[:, :-1], found[:, -1]

    def disagreement(self, points: Floats) -> Floats:
        """How each member of the ensemble, if there is one, differs in χ²: (n, members)."""
        return self._each(lambda x: self.network.disagreement(self.network.inputs(x)).T, points)

    def tolerance(self, chi2: Floats) -> Floats:
        """The error that training allowed at `chi2`, relative to that at the peak."""
        return tolerance(chi2, self.fit.floor, self.fit.far_power)

    def near_walls(self, points: Floats, margin: Floats) -> Mask:
        return near_walls(self.space, self.box, points, margin)

    def under(self, space: Space, box: Floats) -> "Emulator":
        """The same likelihood with the prior of `space`, confined to `box`."""
        return Emulator(space, replace(self.fit, box=box))

    @cached_property
    def _usable_variance(self) -> float:
        """Always well above that at the peak, where the first calls leave it large."""
        assert self.fit.model
        at_peak = np.median(self.network.model_variance(self.anchors))
        return float(
            max(_USABLE_ERROR**2 / (np.sum(self.fit.model.errors**2) + 1e-300), 10 * at_peak)
        )

    @cached_property
    def _derivatives(self) -> "Derivatives":
        # TensorFlow takes seconds to load, so it waits until it is needed.
        from client_ray.network.derivatives import Derivatives

        return Derivatives(self.fit)

    def _each(self, function: Callable[[Floats], Any], x: ArrayLike) -> Any:
        points = self._points(x)
        blocks = np.split(points, range(_ROWS_AT_ONCE, len(points), _ROWS_AT_ONCE))
        with np.errstate(all="ignore"):  # Far from its data a network may overflow.
            return np.concatenate([function(block) for block in blocks])

    def _points(self, x: ArrayLike) -> Floats:
        points = np.atleast_2d(np.asarray(x, dtype=np.float64))
        if points.ndim != 2 or points.shape[1] != self.space.dimension:
            raise ValueError(
                f"Points must have shape (n, {self.space.dimension}), one column for each of "
                f"{', '.join(self.parameters)}; these have shape {np.shape(x)}."
            )
        return points
