"""A Fit's network as functions of physical parameters."""

import numpy as np

from client_ray.arrays import Floats
from client_ray.surrogates import compiled
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.loss import relaxed_tolerance
from client_ray.surrogates.network import tf

_ROWS_AT_ONCE = 1024


class Predictor:
    """`points` have shape (n, d) throughout. Scaling is in float64, the network in `dtype`."""

    def __init__(self, fit: Fit, dtype: str = "float64") -> None:
        self.fit = fit
        self._network = compiled.Compiled(fit.layout, fit.weights, dtype)

    def chi2(self, points: Floats) -> Floats:
        """χ² above the best training point, of shape (n,)."""
        output = self._network(compiled.values, self.fit.frame.whiten(points))
        return self.fit.shift + self.fit.scale * output.astype(np.float64)

    def log_likelihood(self, points: Floats) -> Floats:
        return self.fit.peak - self.chi2(points) / 2

    def gradient(self, points: Floats) -> Floats:
        slopes = self._network(compiled.gradients, self.fit.frame.whiten(points))
        return -self.fit.scale / 2 * slopes @ self.fit.frame.whitening.T

    def hessian(self, points: Floats) -> Floats:
        whitening = self.fit.frame.whitening
        bends = self._network(compiled.hessians, self.fit.frame.whiten(points))
        return -self.fit.scale / 2 * whitening @ bends @ whitening.T

    def tensor_log_likelihood(self, points: tf.Tensor) -> tf.Tensor:
        """`log_likelihood` in TensorFlow operations, in float64."""
        fit, frame = self.fit, self.fit.frame
        offsets = tf.cast(tf.convert_to_tensor(points, dtype_hint=tf.float64), tf.float64)
        offsets -= frame.centre
        turns = tf.round(offsets / np.where(frame.period > 0, frame.period, np.inf))
        z = (offsets - frame.period * tf.stop_gradient(turns)) @ frame.whitening
        output = compiled.values(fit.layout, tf.constant(fit.weights, tf.float64), z)
        return fit.peak - (fit.shift + fit.scale * output) / 2

    def disagreement(self, points: Floats) -> Floats:
        """How each member of the ensemble differs in χ², to first order: (n, members)."""
        fit = self.fit
        differences = np.zeros((len(points), len(fit.ensemble)))
        if len(fit.ensemble):
            network = compiled.Compiled(fit.layout, fit.weights)
            for start in range(0, len(points), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                slopes = network(compiled.jacobian, fit.frame.whiten(points[rows]))
                differences[rows] = fit.scale * slopes @ fit.ensemble.T
        return differences

    def tolerance(self, chi2: Floats) -> Floats:
        """The error that training allowed at `chi2`, relative to that at the peak."""
        return relaxed_tolerance(chi2, self.fit.floor, self.fit.far_power)

    def chi2_error(self, points: Floats) -> Floats:
        """The rms difference from the true χ² that is to be expected, noise included."""
        differences = self.disagreement(points)
        variance = np.sum(differences**2, axis=1) / max(differences.shape[1], 1)
        noise = np.hypot(self.fit.noise.row, self.fit.noise.call)
        return np.sqrt(variance + (noise * self.tolerance(self.chi2(points))) ** 2)

    def features(self, points: Floats) -> Floats:
        """χ² and, for a `squares` network, its last hidden layer: (n, e)."""
        chi2 = self.chi2(points)[:, None] / self.fit.floor
        if self.fit.layout.kind == "plain":
            return chi2
        return np.hstack([chi2, self._network(compiled.features, self.fit.frame.whiten(points))])
