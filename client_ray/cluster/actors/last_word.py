"""Ray's errors, as one sentence for the user."""

from ray.exceptions import OutOfMemoryError


def last_word(error: BaseException) -> str:
    """Without Ray's tracebacks, tables of processes and advice to its own programmers."""
    if isinstance(error, OutOfMemoryError):
        return "The node ran out of memory."
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]
