"""Keeps replays near the probable rows while the network knows no better.

Among dozens of degenerate parameters, reference widths or a young network put every point
thousands in χ² from the peak. A fit to such rows invents a deeper peak and never recovers. Close to
a good row, χ² is nearly quadratic, and the fit is a Newton step.
"""

import numpy as np

from client_ray.arrays import Floats
from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space


def trust_region(
    space: Space,
    points: Floats,
    pilot: EvaluationTable,
    known: EvaluationTable,
    floor: float,
    rng: np.random.Generator,
) -> Floats:
    """`points` (n, d), drawn towards the best `known` rows until a typical Δχ² is about `floor`.

    The `pilot` rows are like `points`, and show how far out those are.
    """
    known, pilot = known[known.ok], pilot[pilot.ok]
    heights, tried = (t.log_likelihood + space.log_prior(t.points) for t in (known, pilot))
    excess = 2 * (heights.max() - np.median(tried)) if len(tried) else 0.0
    if not floor < excess < np.inf:
        return points
    anchors = rng.choice(known.points[2 * (heights.max() - heights) <= floor], len(points))
    points = anchors + np.sqrt(floor / excess) * (points - anchors)
    return points[np.isfinite(space.log_prior(points))]
