"""From rows of the likelihood to a network: scaling in float64, then training."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.network.adam import run_adam
from client_ray.network.bends import fit_bends
from client_ray.network.dataset import Dataset, hold_out
from client_ray.network.effort import Effort
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.network.frame import fit_frame
from client_ray.network.gauss_newton import Estimate
from client_ray.network.layout import Layout
from client_ray.network.loss import loss_floor
from client_ray.network.noise import Noise
from client_ray.network.portable import tolerance
from client_ray.network.quadratic import quadratic_coefficients
from client_ray.network.restarts import best_of_starts
from client_ray.network.rows import Rows
from client_ray.network.weight_prior import initial_prior
from client_ray.network.widening import widening
from client_ray.settings import Settings

_ANCHORS = 256
# Beyond this many floors a point says only "far too improbable", and would overflow float32.
_FARTHEST = 1e6


def train(
    rows: Rows,
    previous: Emulator | None,
    effort: Effort,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    """The network alone."""
    dimension, plain = rows.points.shape[1], settings.network == "plain"
    # How much a point matters: the paper goes by the likelihood, but a prior can pull far from it.
    relevance = rows.log_likelihood + (0 if plain else rows.log_prior)
    peak = float(rows.log_likelihood[np.argmax(relevance)])
    chi2 = 2 * (peak - np.maximum(rows.log_likelihood, peak - 1e30))
    distance = 2 * np.minimum(relevance.max() - relevance, 1e30)
    floor = loss_floor(dimension, settings.kappa)

    if plain:
        frame = fit_frame(rows.inputs, np.ones(len(chi2)), rows.period, decorrelate=False)
        shift, scale = float(chi2.mean()), float(chi2.std()) or 1.0
        allowed = tolerance(chi2, floor, power=0) * floor / scale
        data = Dataset(frame.whiten(rows.inputs), (chi2 - shift) / scale, allowed, rows.call)
        layout = Layout("plain", data.z.shape[1], settings.layers, settings.layer_size)
        held = hold_out(rows.call, settings.validation_fraction, rng)
        start = layout.random_weights(rng)
        weights, loss = run_adam(layout, start, data[~held], data[held], settings, rng)
        noise = Noise(floor * float(np.sqrt(loss)))
        ensemble: Floats = np.zeros((0, layout.size))
        prior_widths: Floats = np.zeros(0)
    else:
        shift, scale = 0.0, _unit(distance, rows.call, dimension, floor)
        target = np.minimum(chi2 / scale, _FARTHEST * floor)
        allowed = tolerance(np.minimum(distance / scale, _FARTHEST * floor), floor)
        bends = _bends(rows, previous, Dataset(rows.inputs, target, allowed, rows.call))
        frame = fit_frame(rows.inputs, allowed**-2, rows.period, True, bends, rows.least_spread)
        data, carried = Dataset(frame.whiten(rows.inputs), target, allowed, rows.call), None
        if previous is not None and not effort.afresh and _can_go_on(previous.fit, data, settings):
            carried = previous.fit.layout, _carry_over(previous, rows, data, peak, scale, floor)
        search = widening if effort.turn is None else best_of_starts
        layout, best = search(data, floor, scale, carried, effort, settings, rng)
        weights, ensemble = best.estimate.weights, best.ensemble
        noise = Noise(scale * best.estimate.noise.row, scale * best.estimate.noise.call)
        prior_widths, floor = best.estimate.prior.width, floor * scale

    good = max(int(np.sum(distance <= floor)), 2 * dimension + 2)
    anchors = rng.permutation(rows.points[np.argsort(distance)[:good]])[:_ANCHORS]
    reach = float(np.linalg.norm(data.z, axis=1).max())
    return Fit(
        layout, weights, frame, peak, shift, scale, floor, noise, rows.box, reach, anchors,
        ensemble, prior_widths, far_power=0 if plain else 1,
    )  # fmt: skip


def _unit(chi2: Floats, call: Integers, dimension: int, floor: float) -> float:
    """The network's unit of χ²: 1, or more while too few points are near the peak."""
    best_of_call = np.minimum.reduceat(chi2, np.unique(call, return_index=True)[1])
    rank = min(3 * dimension + 5, len(best_of_call) // 2)
    return max(float(np.sort(best_of_call)[rank]) / (2 * floor), 1.0)


def _bends(rows: Rows, previous: Emulator | None, data: Dataset) -> Floats | None:
    """Of the fast parameters. They stay while the scores do, and wait until rows abound."""
    if previous is None or previous.fit.model is None or rows.earlier_inputs is None:
        return None
    earlier, count = previous.fit.frame.bends, rows.inputs.shape[1]
    if earlier is not None and np.array_equal(rows.inputs, rows.earlier_inputs):
        return earlier
    if len(data) < 6 * quadratic_coefficients(count):
        return None
    is_fast = np.arange(count) >= len(previous.fit.model.errors)
    return fit_bends(data, is_fast & (rows.period == 0))


def _can_go_on(fit: Fit, data: Dataset, settings: Settings) -> bool:
    wanted = Layout("squares", data.z.shape[1], settings.layers, settings.layer_size)
    wanted = replace(wanted, modes=fit.layout.modes)
    width = min(fit.layout.layer_size, settings.layer_size)
    return fit.layout in (wanted, replace(wanted, layers=1, layer_size=width))


def _carry_over(
    previous: Emulator, rows: Rows, data: Dataset, peak: float, scale: float, floor: float
) -> Estimate:
    """The function of `previous`, in the new unit and from the new peak.

    Its inputs are regressed on the new ones, which is exact unless the scores have changed. A
    residual whose power is not 2 takes a new unit only roughly.
    """
    fit, weight = previous.fit, 1 / data.tolerance[:, None]
    padded = np.column_stack([np.ones(len(data)), data.z])
    known = rows.earlier_inputs
    earlier = previous.inputs(rows.points) if known is None else fit.frame.whiten(known)
    mapping = np.linalg.lstsq(padded * weight, earlier * weight)[0]
    weights = fit.weights.copy()
    views = fit.layout.views(weights)
    for matrix, constant in (("kernel0", "bias0"), ("linear", "offset")):
        views[constant] += mapping[0] @ views[matrix]
        views[matrix][:] = mapping[1:] @ views[matrix]
    ratio = fit.scale / scale
    for name in ("linear", "offset", "readout"):
        views[name] *= np.sqrt(ratio)
    views["tail"] /= ratio
    views["skew"] /= np.sqrt(ratio)
    views["lowest"][:] = ratio * views["lowest"] + 2 * (peak - fit.peak) / scale
    prior = replace(initial_prior(fit.layout, floor), width=fit.prior_widths)
    return Estimate(weights, prior, Noise(fit.noise.row / scale, fit.noise.call / scale))
