"""Gauss–Newton training of a small network, with the Laplace approximation as a by-product.

Adam stalls far above the error that the data allow. Each step here builds the curvature once,
re-estimates noise and prior from it, and uses it to precondition a few steps of L-BFGS, which
follow the valley's bend.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.compiled import Compiled, blocks, jacobian, pullback, values
from client_ray.network.curvature import Curvature
from client_ray.network.dataset import Dataset, hold_out
from client_ray.network.layout import Layout
from client_ray.network.lbfgs import lbfgs_direction
from client_ray.network.noise import Noise
from client_ray.network.operations import tf
from client_ray.network.outliers import outlier_slack
from client_ray.network.weight_prior import WeightPrior

ENSEMBLE_SIZE = 96
INNER_STEPS = 12
# More rows for each weight do not make a better preconditioner.
_ROWS_A_WEIGHT = 1.5
_MEMORY = 40
_JACOBIAN_ROWS = 1024
_FIRST_DAMPING = 10.0, 100.0
_PROBES = 32
# No row is allowed an error above this share of its χ².
_LOOSEST = 0.2


@dataclass(frozen=True)
class Estimate:
    """Weights with all that was assumed in fitting them; enough to go on from."""

    weights: Floats
    prior: WeightPrior
    noise: Noise


@dataclass(frozen=True)
class Polished:
    estimate: Estimate
    ensemble: Floats
    """Equally plausible changes of the weights, of shape (ENSEMBLE_SIZE, weights)."""
    log_evidence: float
    spare: float
    """The share of the rows' degrees of freedom that the fit leaves unused."""
    pace: float
    """The share of the misfit that the last two steps left."""


class _Objective:
    """Twice the negative log-posterior of the weights, which are in units of their prior."""

    def __init__(self, layout: Layout, data: Dataset, estimate: Estimate) -> None:
        self.layout, self.data, self._z = layout, data, blocks(data.z)
        self.prior, self.noise = estimate.prior, estimate.noise
        self.start = (estimate.weights - self.prior.mean) / self.prior.width

    def weights(self, position: Floats) -> Floats:
        return self.prior.mean + self.prior.width * position

    def misfits(self, position: Floats) -> Floats:
        predicted = Compiled(self.layout, self.weights(position)).over(values, self._z)
        return (predicted - self.data.target) / self.data.tolerance

    def value(self, position: Floats) -> tuple[float, Floats]:
        # A trial step may overflow; the line search then shortens it.
        with np.errstate(invalid="ignore", over="ignore"):
            residuals = self.noise.standardise(self.misfits(position), self.data)
            return float(residuals @ residuals + position @ position), residuals

    def slope(self, position: Floats, residuals: Floats) -> Floats:
        """Half the gradient of `value`."""
        return self.pull(position, residuals) + position

    def pull(self, position: Floats, residuals: Floats) -> Floats:
        """Jᵀ `residuals`."""
        factors = self.noise.standardise(residuals, self.data) / self.data.tolerance
        network = Compiled(self.layout, self.weights(position))
        parts = network.over(pullback, self._z, blocks(factors))
        return parts.sum(axis=0, dtype=np.float64) * self.prior.width

    def curvature(self, costly: bool, rng: np.random.Generator) -> Curvature:
        data, size = self.data, self.layout.size
        precision = tf.float32 if costly else tf.float64
        if len(data) > _ROWS_A_WEIGHT * size and costly:
            data = data[hold_out(data.call, _ROWS_A_WEIGHT * size / len(data), rng)]
        scale = tf.constant(self.prior.width * np.sqrt(len(self.data) / len(data)), precision)
        return Curvature(self._jacobian_blocks(data, scale), len(data), size)

    def _jacobian_blocks(self, data: Dataset, scale: tf.Tensor) -> Iterator[tf.Tensor]:
        network = Compiled(self.layout, self.weights(self.start))
        start, call = 0, data.call
        while start < len(call):
            # A block ends where a call does, since a call's rows are standardised together.
            end = int(
                np.searchsorted(call, call[min(start + _JACOBIAN_ROWS, len(call)) - 1], "right")
            )
            part = data[start:end]
            block = network.on_device(jacobian, tf.constant(part.z.astype(np.float32)))
            block = tf.cast(block, scale.dtype) * scale
            if self.noise.call > 0:
                mixing = self.noise.standardise(np.diag(1 / part.tolerance), part)
                yield tf.cast(mixing, scale.dtype) @ block
            else:
                yield block / tf.cast(self.noise.row * part.tolerance[:, None], scale.dtype)
            start = end

    def log_evidence(self, curvature: Curvature) -> float:
        log_volume = self.noise.log_volume(self.data)
        return -0.5 * float(self.value(self.start)[0] + curvature.log_determinant() + log_volume)


def polish(
    layout: Layout,
    data: Dataset,
    estimate: Estimate,
    steps: int,
    floor: float,
    least_noise: float,
    rng: np.random.Generator,
    inner_steps: int,
    aim: float = 0.0,
) -> Polished:
    """Raise the evidence for at most `steps` steps, until it stalls or the misfit is `aim`.

    More `inner_steps` than usual get the most out of a costly curvature, which is then kept in
    single precision.
    """
    costly = inner_steps > INNER_STEPS
    damping, evidences, noises = _FIRST_DAMPING[costly], [], []
    for step in range(steps + 1):
        lenient = _with_slack(layout, data, estimate, floor)
        objective = _Objective(layout, lenient, estimate)
        curvature = objective.curvature(costly, rng)
        curvature.factorise(1.0)
        evidences.append(objective.log_evidence(curvature))
        noises.append(estimate.noise.total)
        if step == steps or (step and noises[-1] < aim) or _stalled(evidences, noises, len(data)):
            break
        determined = curvature.determined(rng)
        fitted_offsets = _fitted_offsets(objective, curvature, rng)
        if damping > 1:
            curvature.factorise(damping)
        position, first_length = _descend(objective, curvature.solve, inner_steps)
        damping = max(damping / 3 if first_length == 1 else damping / first_length, 1.0)
        weights = objective.weights(position)
        misfits = objective.misfits(position)
        noise = estimate.noise.updated(
            misfits, lenient, determined.sum(), fitted_offsets, least_noise
        )
        estimate = Estimate(weights, estimate.prior.updated(weights, determined), noise)
    ensemble = curvature.draw(ENSEMBLE_SIZE, rng) * estimate.prior.width
    spare = 1 - float(curvature.determined(rng).sum()) / len(data)
    pace = noises[-1] / noises[-3:][0]
    return Polished(estimate, ensemble.astype(np.float32), evidences[-1], spare, pace)


def _with_slack(layout: Layout, data: Dataset, estimate: Estimate, floor: float) -> Dataset:
    predicted = Compiled(layout, estimate.weights)(values, data.z)
    misfits = estimate.noise.of_rows((predicted - data.target) / data.tolerance, data)
    slack = outlier_slack(misfits, predicted, data.target, floor)
    # While the noise is large, a far row would otherwise tolerate a false peak on top of it.
    loosest = _LOOSEST * np.maximum(np.maximum(data.target, predicted), floor) / estimate.noise.row
    return replace(data, tolerance=np.minimum(data.tolerance * slack, np.maximum(loosest, 1)))


def _stalled(evidences: list[float], noises: list[float], rows: int) -> bool:
    if len(evidences) < 5:
        return False
    return evidences[-1] - evidences[-4] < 0.03 * rows and noises[-1] > 0.93 * noises[-4]


def _fitted_offsets(objective: _Objective, curvature: Curvature, rng: np.random.Generator) -> float:
    """The degrees of freedom that the fit spends on the calls' offsets."""
    data = objective.data
    if not data.is_grouped:
        return 0.0
    signs = rng.choice([-1.0, 1.0], (_PROBES, len(data.call_sizes))) / np.sqrt(data.call_sizes)
    pulls = np.column_stack([objective.pull(objective.start, data.spread(row)) for row in signs])
    return float(np.sum(pulls * curvature.solve(pulls)) / _PROBES)


def _descend(
    objective: _Objective, solve: Callable[[Floats], Floats], steps: int
) -> tuple[Floats, float]:
    """L-BFGS preconditioned by `solve`: where it ends, and the length of its first step."""
    position = objective.start
    value, residuals = objective.value(position)
    slope = objective.slope(position, residuals)
    history: list[tuple[Floats, Floats]] = []
    lengths, reached, scale = [], [value], 1.0
    for _ in range(steps):
        direction = lbfgs_direction(slope, history[-_MEMORY:], solve, scale)
        for length in 0.3 ** np.arange(8):
            trial_value, residuals = objective.value(position + length * direction)
            if trial_value < value:
                break
        lengths.append(float(length))
        if not trial_value < value:
            break
        position = position + length * direction
        reached.append(trial_value)
        if reached[max(len(reached) - 1 - steps // INNER_STEPS, 0)] - trial_value < 1e-4 * value:
            break
        new_slope = objective.slope(position, residuals)
        if (new_slope - slope) @ direction > 0:
            history.append((length * direction, new_slope - slope))
        # The preconditioner's size follows the steps that succeed.
        scale = min(scale * 1.2 if length == 1 else scale * length**0.5, 1.0)
        value, slope = trial_value, new_slope
    return position, lengths[0]
