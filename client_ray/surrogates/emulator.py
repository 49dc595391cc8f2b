"""What `client_ray.load` returns: the surrogate likelihood with the user's prior."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from client_ray.arrays import Floats, Mask
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space
from client_ray.surrogates.derived import predict_derived, wrapped
from client_ray.surrogates.edge import learn_edge
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.loss import relaxed_tolerance
from client_ray.surrogates.region import near_walls

if TYPE_CHECKING:
    from client_ray.surrogates.predictor import Predictor

# A point is learned while its expected error in χ² is below this, or this share of χ² itself.
ABSOLUTE_ERROR, RELATIVE_ERROR = 2.0, 0.25
# How far past the farthest training point the learned region may reach, in whitened units.
REACH_MARGIN = 1.0


class Emulator:
    """A trained surrogate. Methods take points `x` of shape (n, d), in physical units."""

    def __init__(self, space: Space, fit: Fit) -> None:
        self.space = space
        self.fit = fit
        # From here on, and below `derived`, is what the rest of the package may know of a Fit.
        self.box, self.anchors, self.has_edge = fit.box, fit.anchors, fit.edge is not None
        self.peak, self.floor, self.whiten = fit.peak, fit.floor, fit.frame.whiten
        self.has_ensemble = len(fit.ensemble) > 0
        self.noise = float(np.hypot(fit.noise.row, fit.noise.call))

    @property
    def parameters(self) -> list[str]:
        """Names of the sampled parameters, in the order of the columns of `x`."""
        return self.space.names

    def log_likelihood(self, x: ArrayLike) -> Floats:
        """(n,), normalised as the true likelihood is; -inf where that was learned to fail."""
        points = self._points(x)
        return np.where(self.fails(points), -np.inf, self._predictor.log_likelihood(points))

    def gradient(self, x: ArrayLike) -> Floats:
        """Of the log-likelihood: (n, d)."""
        return self._predictor.gradient(self._points(x))

    def hessian(self, x: ArrayLike) -> Floats:
        """Of the log-likelihood: (n, d, d)."""
        return self._predictor.hessian(self._points(x))

    def tensor_log_likelihood(self, x: Any) -> Any:
        """The log-likelihood of a tensor, for `tf.GradientTape`. It knows of no failures."""
        return self._predictor.tensor_log_likelihood(x)

    def log_prior(self, x: ArrayLike) -> Floats:
        """The user's whole prior, exactly: (n,)."""
        return self.space.log_prior(self._points(x))

    def error(self, x: ArrayLike) -> Floats:
        """The expected rms error of the log-likelihood: (n,)."""
        return self._predictor.chi2_error(self._points(x)) / 2

    def learned(self, x: ArrayLike) -> Mask:
        """Whether the training points cover each point: (n,)."""
        points, fit = self._points(x), self.fit
        near = np.linalg.norm(fit.frame.whiten(points), axis=1) <= fit.reach + REACH_MARGIN
        inside = ((points >= fit.box[0]) & (points <= fit.box[1])).all(axis=1)
        allowed = np.maximum(ABSOLUTE_ERROR, RELATIVE_ERROR * self._predictor.chi2(points))
        return near & inside & ~self.fails(points) & (2 * self.error(points) <= allowed)

    def derived(self, x: ArrayLike) -> dict[str, Floats]:
        """Each derived parameter by name: (n,)."""
        points, names = self._points(x), self.space.learned_names
        values = np.full((len(points), len(names)), np.nan)
        if self.fit.derived:
            features = self._predictor.features(points)
            chi2 = -2 * self._predictor.log_likelihood(points)
            values = predict_derived(self.fit.derived, len(names), points, features, chi2)
        learned = dict(zip(names, map(wrapped, values.T, self.space.learned), strict=True))
        columns = learned | self.space.computed_derived(points, learned)
        return {column.name: columns[column.name] for column in self.space.derived}

    def fails(self, points: Floats) -> Mask:
        """Whether each point lies beyond the edge of a failing region: (n,)."""
        edge = self.fit.edge
        return np.zeros(len(points), bool) if edge is None else edge.logit(points) > 0

    def near_walls(self, points: Floats, margin: Floats) -> Mask:
        return near_walls(self.space, self.box, points, margin)

    def disagreement(self, points: Floats) -> Floats:
        """How each member of the ensemble, if there is one, differs in χ²: (n, members)."""
        return self._predictor.disagreement(points)

    def tolerance(self, chi2: Floats) -> Floats:
        """The error that training allowed at `chi2`, relative to that at the peak."""
        return relaxed_tolerance(chi2, self.fit.floor, self.fit.far_power)

    def with_edge_of(self, table: EvaluationTable, rng: np.random.Generator) -> "Emulator":
        edge = learn_edge(table, self.fit.frame, self.space.fast, rng)
        return Emulator(self.space, replace(self.fit, edge=edge))

    def under(self, space: Space, box: Floats) -> "Emulator":
        """The same likelihood with the prior of `space`, confined to `box`."""
        return Emulator(space, replace(self.fit, box=box))

    @cached_property
    def _predictor(self) -> "Predictor":
        # TensorFlow takes seconds to load, so it waits for the first prediction.
        from client_ray.surrogates.predictor import Predictor

        return Predictor(self.fit)

    def _points(self, x: ArrayLike) -> Floats:
        points = np.atleast_2d(np.asarray(x, dtype=np.float64))
        if points.ndim != 2 or points.shape[1] != self.space.dimension:
            raise ValueError(
                f"Points must have shape (n, {self.space.dimension}), one column for each of "
                f"{', '.join(self.parameters)}; these have shape {np.shape(x)}."
            )
        return points
