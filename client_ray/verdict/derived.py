"""Are the derived parameters right?"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.network.frame import shortest_offsets
from client_ray.runs.records import Criterion
from client_ray.verdict.criteria import DERIVED_RMS, criterion
from client_ray.verdict.evidence import Evidence
from client_ray.verdict.intervals import Quoted


def ask(errors: Floats, accuracy: float) -> list[Criterion]:
    """`errors` are those of `derived_errors` that the run is held to."""
    if not errors.any():
        return []
    return [criterion("derived", "derived", float(errors.max()), DERIVED_RMS * accuracy)]


def derived_errors(evidence: Evidence, intervals: Quoted) -> Floats:
    """The rms error of each column in its `units`, (k,): at the check or, before, as expected."""
    if (check := evidence.check) is None:
        expected = (evidence.derived_errors.get(name, [0.0]) for name in intervals.names)
        errors = np.column_stack(np.broadcast_arrays(*expected))
        units = intervals.units(intervals.values[: len(errors)])
        return np.sqrt(np.mean((errors / units) ** 2, axis=0))
    space, points = evidence.surrogate.space, check.table.points
    true = dict(zip(space.learned_names, check.table.derived.T, strict=True))
    truth = intervals.columns(points, true | space.computed_derived(points, true))
    predicted = intervals.columns(points)
    misses = shortest_offsets(predicted - truth, np.zeros(1), intervals.period)
    units = np.minimum(intervals.units(predicted), intervals.units(truth))
    with np.errstate(over="ignore"):
        misses = np.nan_to_num(np.abs(misses) / units, nan=np.inf).clip(max=1e6)
    misses[~np.isfinite(truth)] = 0
    return np.sqrt(np.average(misses**2, axis=0, weights=check.weights))
