"""What non-uniform and external priors add to χ², whatever their normalisation."""

import numpy as np
from scipy.optimize import minimize

from client_ray.arrays import Floats, Integers
from client_ray.sampling.priors import external_columns
from client_ray.space.parameters import Space


def prior_chi2(space: Space, point: Floats, scale: Floats) -> float:
    """−2 log of each prior at `point` (d,) over its own peak, summed: (x − μ)²/σ² for a normal.

    `scale` (d,) holds the posterior's widths, in which the peaks are looked for.
    """
    flat = [parameter.model_copy(update={"prior": None}) for parameter in space.parameters]

    def only(**term: object) -> Space:
        return space.model_copy(update={"parameters": tuple(flat), "external_priors": ()} | term)

    total = 0.0
    for column, parameter in enumerate(space.parameters):
        if (prior := parameter.prior) and prior.name == "norm":
            mean, sigma = prior.arguments.get("loc", 0.0), prior.arguments.get("scale", 1.0)
            total += ((point[column] - mean) / sigma) ** 2
        elif prior:
            term = only(parameters=(*flat[:column], parameter, *flat[column + 1 :]))
            total += _above_peak(term, np.array([column]), point, scale)
    for formula in space.external_priors:
        term = only(external_priors=(formula,))
        total += _above_peak(term, external_columns(term), point, scale)
    return float(total)


def _above_peak(term: Space, columns: Integers, point: Floats, scale: Floats) -> float:
    if not len(columns):
        return 0.0
    axes = np.diag(scale)[columns]

    def chi2(step: Floats) -> float:
        return float(-2 * term.prior_terms((point + step @ axes)[None])[0])

    simplex = np.eye(len(columns) + 1, len(columns), k=-1)
    options = {"initial_simplex": simplex, "adaptive": len(columns) > 2}
    with np.errstate(invalid="ignore"):
        peak = minimize(chi2, simplex[0], method="Nelder-Mead", options=options)
    return chi2(simplex[0]) - float(peak.fun)
