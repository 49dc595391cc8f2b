"""Names for the array types that signatures use."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]


def distinct_rows(points: Floats) -> Floats:
    """`points` (m, d) without repeats, in order."""
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
