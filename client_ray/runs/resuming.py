"""Whether a run that is resumed has anything to do."""

from client_ray.runs.records import Summary
from client_ray.settings import Settings

_STRICTER_IF_LOWER = ("accuracy", "r_minus_1", "accept_cut")
_STRICTER_IF_HIGHER = (
    "kappa",
    "training_temperature",
    "effective_samples",
    "scouts",
    "require_derived",
)


def nothing_to_do(summary: Summary, old: Settings, new: Settings) -> str | None:
    """Why a run that ended with `summary` under `old` settings does not go on, if it does not."""
    stricter = any(getattr(new, name) < getattr(old, name) for name in _STRICTER_IF_LOWER) or any(
        (getattr(new, name) or 0) > (getattr(old, name) or 0) for name in _STRICTER_IF_HIGHER
    )
    if summary.converged and not stricter:
        return "The run has converged"
    if (summary.converged or summary.limit) and summary.iterations >= new.max_iterations:
        return f"The run has reached max_iterations = {new.max_iterations}"
    return None
