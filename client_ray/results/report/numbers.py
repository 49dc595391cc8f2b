"""Numbers as a reader wants them."""

import math
from decimal import ROUND_CEILING, Context


def number_format(width: float, size: float) -> str:
    """A format with digits down to a hundredth of `width`, for values as large as `size`."""
    if not 0 < width < math.inf or not 0 < size < math.inf:
        return ".6g"
    last = math.floor(math.log10(width)) - 2
    if 1e-4 <= size < 1e7:
        return f"z.{max(0, -last)}f"
    return f".{max(0, math.floor(math.log10(size)) - last)}e"


def figure(value: float | None) -> str:
    """To two digits."""
    return "unknown" if value is None else f"{float(f'{value:.2g}'):,g}"


def rounded_up(value: float) -> float:
    """To two digits, so that what lies within `value` lies within the result."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(float(value)))


def duration(seconds: float) -> str:
    for unit, size, start in (("h", 3600, 7200), ("min", 60, 120), ("s", 1, 1)):
        if seconds >= start:
            return f"{float(f'{seconds / size:.2g}'):,g} {unit}"
    return f"{float(f'{seconds * 1000:.2g}'):g} ms"
