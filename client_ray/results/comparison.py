"""A run's chain against a reference, by the paper's metrics."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.hosts.names import chain_name
from client_ray.hosts.planck import MONTEPYTHON_NAMES
from client_ray.sampling.metrics import credible_interval, credible_metric, marginal_kl

_BATCHES = 10
_BOOKKEEPING = ("chi2", "minuslogprior")


@dataclass(frozen=True)
class Difference:
    """In one parameter."""

    cm68: float
    cm95: float
    kl: float
    shift: float
    """The run's mean minus the reference's, in the reference's σ."""
    cm68_noise: float
    """The CM68 that the reference's own finite length is expected to cause."""


def match_columns(
    ours: Mapping[str, Floats], theirs: Mapping[str, Floats], renames: Mapping[str, str]
) -> dict[str, Floats]:
    """The reference's varying columns that the run has too, by the run's names and in its order."""
    for old, new in renames.items():
        for name, known, owner in ((old, theirs, "The chain"), (new, ours, "The run")):
            if name not in known:
                raise InputError(f"{owner} has no parameter '{name}'. {suggest(name, known)}")
    sources = {name: name for name in theirs if name not in renames}
    for first, second in MONTEPYTHON_NAMES.items():
        for old, new in ((chain_name(first), second), (second, chain_name(first))):
            if old in theirs:
                sources.setdefault(new, old)
    sources |= {new: old for old, new in renames.items()}
    matched = {
        name: theirs[sources[name]]
        for name in ours
        if name in sources and not name.startswith(_BOOKKEEPING)
        if _usable(ours[name]) and _usable(theirs[sources[name]])
    }
    if not matched:
        raise InputError(
            f"The chain has none of the run's parameters: it has {', '.join(theirs)}. "
            "Match them with --rename THEIRS=OURS."
        )
    return matched


def compare_column(ours: Floats, theirs: Floats, weights: Floats) -> Difference:
    """`ours` (n,) is equally weighted; `theirs` (m,) has `weights` and is in the chain's order."""
    samples, reference = ours[:, None], theirs[:, None]
    intervals = {percent: credible_interval(reference, percent, weights) for percent in (68, 95)}
    cm68, cm95 = (
        float(credible_metric(credible_interval(samples, percent), interval)[0])
        for percent, interval in intervals.items()
    )
    mean = np.average(theirs, weights=weights)
    sigma = np.sqrt(np.average((theirs - mean) ** 2, weights=weights))
    kl = float(marginal_kl(samples, reference, reference_weights=weights)[0])
    noise = _noise(reference, weights, intervals[68])
    return Difference(cm68, cm95, kl, float((ours.mean() - mean) / sigma), noise)


def _noise(reference: Floats, weights: Floats, interval: Floats) -> float:
    """From how far successive parts of the chain differ from the whole."""
    rows = np.arange(len(weights))
    if (weights % 1).any():
        # Nested samplers order their points by likelihood, so successive parts would differ.
        rows = np.argsort(rows % _BATCHES, kind="stable")
    metrics = [
        credible_metric(credible_interval(reference[part], 68, weights[part]), interval)[0]
        for part in np.array_split(rows, _BATCHES)
    ]
    return float(np.mean(metrics) / np.sqrt(_BATCHES - 1))


def _usable(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and np.ptp(np.quantile(values, [0.2, 0.8])) > 0)
