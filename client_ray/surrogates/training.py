"""From true evaluations to a Fit: scaling in float64, then training."""

from dataclasses import replace

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.settings import Settings
from client_ray.surrogates.abundant import train_on_plenty
from client_ray.surrogates.adam import run_adam
from client_ray.surrogates.dataset import Dataset, hold_out
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.frame import Frame, fit_frame
from client_ray.surrogates.layout import Layout
from client_ray.surrogates.loss import loss_floor, relative_tolerance, relaxed_tolerance
from client_ray.surrogates.noise import Noise
from client_ray.surrogates.polish import Estimate
from client_ray.surrogates.rivals import train_rivals
from client_ray.surrogates.weight_prior import initial_prior

_ANCHORS = 256
# Beyond this many floors a point says only "far too improbable", and would overflow float32.
_FARTHEST = 1e6


def train_network(
    points: Floats,
    log_likelihood: Floats,
    log_prior: Floats,
    call: Integers,
    period: Floats,
    box: Floats,
    previous: Fit | None,
    turn: int,
    settings: Settings,
    rng: np.random.Generator,
    aim: float | None = None,
) -> Fit:
    """Fit `log_likelihood` (n,) at `points` (n, d), whose rows are ordered by `call`.

    An `aim`, the error in χ² at which to stop, marks the rows as plentiful and free of noise.
    """
    dimension, plain = points.shape[1], settings.network == "plain"
    # How much a point matters: the paper goes by the likelihood, but a prior can pull far from it.
    relevance = log_likelihood if plain else log_likelihood + log_prior
    peak = float(log_likelihood[np.argmax(relevance)])
    chi2 = 2 * (peak - np.maximum(log_likelihood, peak - 1e30))
    distance = 2 * np.minimum(relevance.max() - relevance, 1e30)
    floor = loss_floor(dimension, settings.kappa)

    if plain:
        frame = fit_frame(points, np.ones(len(points)), period, decorrelate=False)
        shift, scale = float(chi2.mean()), float(chi2.std()) or 1.0
        tolerance = relative_tolerance(chi2, floor) * floor / scale
        data = Dataset(frame.whiten(points), (chi2 - shift) / scale, tolerance, call)
        layout = Layout("plain", dimension, settings.layers, settings.layer_size)
        held = hold_out(call, settings.validation_fraction, rng)
        start = layout.random_weights(rng)
        weights, loss = run_adam(layout, start, data[~held], data[held], settings, rng)
        noise = Noise(floor * float(np.sqrt(loss)))
        ensemble: Floats = np.zeros((0, layout.size))
        prior_widths: Floats = np.zeros(0)
    else:
        shift, scale = 0.0, _unit(distance, call, dimension, floor)
        target = np.minimum(chi2 / scale, _FARTHEST * floor)
        tolerance = relaxed_tolerance(np.minimum(distance / scale, _FARTHEST * floor), floor)
        frame = fit_frame(points, tolerance**-2, period, decorrelate=True)
        data = Dataset(frame.whiten(points), target, tolerance, call)
        champion = None
        if previous is not None and _can_go_on(previous, settings):
            champion = previous.layout, _carry_over(previous, frame, peak, scale, floor)
        if aim is None:
            layout, result = train_rivals(data, floor, scale, champion, turn, settings, rng)
            weights, ensemble, noise = (
                result.estimate.weights,
                result.ensemble,
                result.estimate.noise,
            )
            prior_widths = result.estimate.prior.width
        else:
            layout = Layout("squares", dimension, settings.layers, settings.layer_size)
            last = champion[1].weights if champion and champion[0] == layout else None
            weights, ensemble, noise = train_on_plenty(layout, last, data, aim, settings, rng)
            prior_widths = initial_prior(layout, floor).width
        noise, floor = Noise(scale * noise.row, scale * noise.call), floor * scale

    good = max(int(np.sum(distance <= floor)), 2 * dimension + 2)
    anchors = rng.permutation(points[np.argsort(distance)[:good]])[:_ANCHORS]
    reach = float(np.linalg.norm(data.z, axis=1).max())
    return Fit(
        layout, weights, frame, peak, shift, scale, floor, noise, box, reach, anchors, ensemble,
        prior_widths, far_power=0 if plain else 1,
    )  # fmt: skip


def _unit(chi2: Floats, call: Integers, dimension: int, floor: float) -> float:
    """The network's unit of χ²: 1, or more while too few points are near the peak."""
    best_of_call = np.minimum.reduceat(chi2, np.unique(call, return_index=True)[1])
    rank = min(3 * dimension + 5, len(best_of_call) // 2)
    return max(float(np.sort(best_of_call)[rank]) / (2 * floor), 1.0)


def _can_go_on(previous: Fit, settings: Settings) -> bool:
    layout = previous.layout
    same_shape = layout.layer_size == settings.layer_size and layout.layers in (1, settings.layers)
    return layout.kind == "squares" and same_shape


def _carry_over(previous: Fit, frame: Frame, peak: float, scale: float, floor: float) -> Estimate:
    """The same function as `previous`, expressed in a new frame and unit, from a new peak."""
    layout, weights = previous.layout, previous.weights.copy()
    views = layout.views(weights)
    rotation = np.linalg.solve(frame.whitening, previous.frame.whitening)
    origin = previous.frame.whiten(frame.centre[None])[0]
    for matrix, constant in (("kernel0", "bias0"), ("linear", "offset")):
        views[constant] += origin @ views[matrix]
        views[matrix][:] = rotation @ views[matrix]
    ratio = previous.scale / scale
    for name in ("linear", "offset", "readout"):
        views[name] *= np.sqrt(ratio)
    views["tail"] /= ratio
    views["lowest"][:] = ratio * views["lowest"] + 2 * (peak - previous.peak) / scale
    prior = initial_prior(layout, floor)
    noise = Noise(previous.noise.row / scale, previous.noise.call / scale)
    return Estimate(weights, replace(prior, width=previous.prior_widths), noise)
