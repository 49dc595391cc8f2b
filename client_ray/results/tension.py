"""The tension between two runs on independent data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from client_ray.arrays import Floats
from client_ray.errors import InputError, suggest
from client_ray.results.marginals import is_chi2
from client_ray.results.parameter_shift import PARTS, parameter_shift, significance
from client_ray.results.periodic import period, unwrap
from client_ray.results.relations import Setup
from client_ray.runs.chains import complete_columns, describe_column, read_columns

# A posterior is its prior if their distributions differ by less than the first anywhere, and the
# other parameters explain less than the second of its variance.
_AS_THE_PRIOR, _EXPLAINED = 0.04, 0.1


@dataclass(frozen=True)
class Tension:
    parameters: tuple[str, ...]
    sigma: float
    """The significance of the shift in `parameters`."""
    error: float
    at_least: float | None
    """If the chains are too far apart to measure `sigma`, which is then extrapolated: a bound."""
    log_suspiciousness: float | None = None
    dimensions: float | None = None
    """The number of parameters that both data sets constrain."""
    suspiciousness_sigma: float | None = None
    suspiciousness_error: float | None = None


def measure_tension(
    first: Setup,
    second: Setup,
    joint: Setup | None = None,
    names: Sequence[str] = (),
    seed: int = 0,
) -> Tension:
    """In the columns `names`, or in the shared parameters that both data sets inform."""
    if shared := first.shared_data(second):
        raise InputError(f"Tension needs independent data, and both runs use {', '.join(shared)}.")
    if joint is not None and not is_joint(joint, first, second):
        raise InputError(
            f"{joint.folder.path} is not the joint run: that has the data of both, and the same "
            "model and priors."
        )
    ours, theirs = _chain(first), _chain(second)
    known = [name for name in ours if name in theirs and not is_chi2(first.space, name)]
    for name in names:
        if name not in known:
            raise InputError(f"'{name}' does not vary in both runs. {suggest(name, known)}")
    if not names:
        sampled = max(([n for n in run.sampled if n in known] for run in (first, second)), key=len)
        names = [n for n in sampled if _informs(first, ours, n) and _informs(second, theirs, n)]
    if not names:
        raise InputError("The runs share no parameter that the data of both constrain.")
    points = [np.column_stack([chain[name] for name in names]) for chain in (ours, theirs)]
    for column, name in enumerate(names):
        if length := period(describe_column(first.space, name)):
            points[1][:, column] += length * round(
                (ours[name].mean() - theirs[name].mean()) / length
            )
    shift = parameter_shift(points[0], points[1], np.random.default_rng(seed))
    tension = Tension(tuple(names), shift.sigma, shift.error, shift.at_least)
    if joint is None or not is_chi2(joint.space, "chi2"):
        return tension
    return with_suspiciousness(tension, [chain["chi2"] for chain in (ours, theirs, _chain(joint))])


def is_joint(joint: Setup, first: Setup, second: Setup) -> bool:
    return (
        joint.has_data_of(first, second)
        and joint.sampled.keys() == first.sampled.keys() | second.sampled.keys()
        and all(joint.has_model_of(run) and joint.has_prior_of(run) for run in (first, second))
    )


def with_suspiciousness(tension: Tension, chi2: Sequence[Floats]) -> Tension:
    """Of Handley and Lemos (2019), from χ² along the first, the second and the joint chain."""

    def measure(first: Floats, second: Floats, joint: Floats) -> tuple[float, float, float]:
        log_s = (first.mean() + second.mean() - joint.mean()) / 2
        dimensions = (first.var() + second.var() - joint.var()) / 2
        log_p = stats.chi2.logsf(dimensions - 2 * log_s, dimensions)
        return float(log_s), float(dimensions), significance(log_p)

    log_s, dimensions, sigma = measure(*chi2)
    parts = zip(*(np.array_split(values, PARTS) for values in chi2), strict=True)
    found = np.array([measure(*part) for part in parts])
    tension = replace(tension, log_suspiciousness=log_s, dimensions=dimensions)
    # With no dimension to speak of, the suspiciousness has no distribution.
    if not np.isfinite([sigma, *found[:, 2]]).all():
        return tension
    error = float(found[:, 2].std(ddof=1) / np.sqrt(PARTS))
    return replace(tension, suspiciousness_sigma=sigma, suspiciousness_error=error)


def _chain(run: Setup) -> dict[str, Floats]:
    """The columns that can be trusted and that vary."""
    summary, columns = run.folder.read_summary(), read_columns(run.folder.chain_root)
    if not (summary.converged and columns):
        raise InputError(f"The run in {run.folder.path} has not converged, so it shows no tension.")
    return {
        name: values
        for name, values in complete_columns(unwrap(run.space, columns)[1]).items()
        if name == "chi2" or (name not in summary.unlearned and np.ptp(values) > 0)
    }


def _informs(run: Setup, chain: Mapping[str, Floats], name: str) -> bool:
    """A parameter that only repeats its prior would dilute the shift in the others."""
    parameter = run.sampled.get(name)
    if parameter is None or not (parameter.prior or np.isfinite(parameter.upper - parameter.lower)):
        return True
    values, span = chain[name], parameter.upper - parameter.lower
    if parameter.periodic:
        values = parameter.lower + (values - parameter.lower) % span
    prior = parameter.prior.frozen() if parameter.prior else stats.uniform(parameter.lower, span)
    if stats.ks_1samp(values, prior.cdf, method="asymp").statistic > _AS_THE_PRIOR:
        return True
    correlation = np.atleast_2d(np.corrcoef([chain[one] for one in run.sampled]))
    index = list(run.sampled).index(name)
    return bool(1 - 1 / np.linalg.inv(correlation)[index, index] > _EXPLAINED)
