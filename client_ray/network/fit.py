"""A trained surrogate as plain data, which needs no TensorFlow to be stored or passed on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from client_ray.arrays import Floats, Integers
from client_ray.errors import InputError
from client_ray.network.derived import DerivedModel
from client_ray.network.edge import Edge
from client_ray.network.frame import Frame
from client_ray.network.layout import Layout
from client_ray.network.noise import Noise
from client_ray.network.packing import pack, unpack

# Stored with the arrays; a file without them is version 1. A new field with a default needs no
# new version, but a change of meaning does.
KIND, VERSION = "network", 4


@dataclass(frozen=True)
class Columns:
    """Functions of the slow parameters: kernel @ `coefficients` + `mean`, each of shape (k,)."""

    coefficients: Floats
    mean: Floats
    signs: Floats
    """±1 where that sum is the logarithm of the function's size, and 0 where it is its value."""


@dataclass(frozen=True)
class OutputModel:
    """What a surrogate needs of the Gaussian process that models the theory code's outputs."""

    slow: Integers
    fast: Integers
    box: Floats
    warps: Floats
    centre: Floats
    unit: Floats
    calls: Floats
    """Their slow parameters, (n, s): bent by `warps` within `box`, less `centre`, over `unit`."""
    metric: Floats
    amplitudes: Floats
    inverse_root: Floats
    """R, of shape (n, n), where R Rᵀ is the inverse of the calls' kernel matrix."""
    scores: Columns
    errors: Floats
    """E, where the covariance of the scores' errors is Eᵀ E times the predictive variance."""
    derived: Columns
    columns: Integers
    """Which of the learned derived parameters those are."""
    limits: Columns
    """The theory code fails where one of these is positive."""


@dataclass(frozen=True)
class Fit:
    """log L = peak − χ²/2, where χ² = shift + scale × network(frame.whiten(inputs)).

    The inputs are the parameters or, with a `model`, its scores and the fast parameters.
    """

    layout: Layout
    weights: Floats
    frame: Frame
    peak: float
    """The true log-likelihood of the best training point."""
    shift: float
    scale: float
    floor: float
    """The χ² beyond which errors count relatively."""
    noise: Noise
    """Scatter of the true χ² about the network near the peak."""
    box: Floats
    """Lower and upper limits of the region, of shape (2, d)."""
    reach: float
    """The largest whitened distance of a training point from the centre."""
    anchors: Floats
    """Some of the best training points, so that samplers start in every known mode."""
    ensemble: Floats
    """Equally plausible changes of the weights, (members, weights); a `plain` network has none."""
    prior_widths: Floats
    far_power: int = 1
    """How steeply the error that training allowed grows beyond `floor`."""
    edge: Edge | None = None
    derived: tuple[DerivedModel, ...] = ()
    model: OutputModel | None = None

    @property
    def has_edge(self) -> bool:
        return self.edge is not None or (self.model is not None and self.model.limits.mean.size > 0)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return pack(self) | {"kind": np.array(KIND), "version": np.array(VERSION)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        kind, version = str(arrays.get("kind", KIND)), int(arrays.get("version", 1))
        if kind != KIND or version > VERSION:
            raise InputError(
                f"The surrogate ({kind}, version {version}) was written by a newer client-ray. "
                "Upgrade to read it."
            )
        fit = unpack(cls, arrays)
        if version < VERSION and (lacking := fit.layout.size - len(fit.weights)):
            # The weights that later versions added come last, and do nothing while they are zero.
            fit = replace(
                fit,
                weights=np.pad(fit.weights, (0, lacking)),
                ensemble=np.pad(fit.ensemble, [(0, 0), (0, lacking)]),
                prior_widths=np.pad(fit.prior_widths, (0, lacking), "minimum"),
            )
        return fit
