"""A Fit as the arrays and numbers that the exported NumPy module reads."""

import math
from typing import Any

import numpy as np

from client_ray.surrogates.emulator import ABSOLUTE_ERROR, REACH_MARGIN, RELATIVE_ERROR
from client_ray.surrogates.fit import Fit
from client_ray.surrogates.loss import FAR_RELAXATION


def portable_arrays(fit: Fit) -> dict[str, np.ndarray]:
    arrays = {
        name: array
        for name, array in fit.to_arrays().items()
        if name.split(".")[0] in ("frame", "edge", "derived", "weights", "ensemble", "box")
    }
    if np.array_equal(fit.weights, single := fit.weights.astype(np.float32)):
        arrays["weights"] = single
    if fit.edge is not None:
        # Plane or quadric, as one quadratic form in (1, z). A plane fills its first row.
        form = np.zeros((len(fit.frame.centre) + 1,) * 2)
        rows, columns = (axis[: len(fit.edge.linear)] for axis in np.triu_indices(len(form)))
        form[rows, columns] = fit.edge.linear
        arrays["edge.linear"] = form
    return arrays


def portable_facts(fit: Fit) -> dict[str, Any]:
    from client_ray.surrogates.network import TAIL_UNIT

    return {
        **{name: getattr(fit, name) for name in ("peak", "shift", "scale", "floor", "far_power")},
        "layers": fit.layout.layers,
        "shapes": fit.layout.shapes,
        "tail_unit": TAIL_UNIT,
        "noise": math.hypot(fit.noise.row, fit.noise.call),
        "far_relaxation": FAR_RELAXATION,
        "absolute_error": ABSOLUTE_ERROR,
        "relative_error": RELATIVE_ERROR,
        "reach": fit.reach + REACH_MARGIN,
        "derived_models": len(fit.derived),
    }
