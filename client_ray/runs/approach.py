"""The rows that a search for the peak left on its way there, which would only mislead a fit."""

import numpy as np

from client_ray.runs.table import EvaluationTable
from client_ray.space.parameters import Space

# In log-posterior, below the best row.
_LEFT_BEHIND = 300.0


def last_search(table: EvaluationTable) -> int:
    """The iteration in which the peak was last searched for; −1 if it never was."""
    return int(table.iteration[table.purpose == "search"].max(initial=-1))


def without_approach(space: Space, table: EvaluationTable) -> EvaluationTable:
    """Failures stay, and so do enough rows for a fit, wherever the search had to end."""
    if "search" not in table.purpose:
        return table
    values = table.log_likelihood + space.log_prior(table.points)
    far = values < np.nanmax(values) - _LEFT_BEHIND
    far[np.argsort(-values)[: 2 * space.dimension + 2]] = False
    return table[~(far & (table.iteration <= last_search(table)))]
