"""L-BFGS with a preconditioner."""

from collections.abc import Callable

from client_ray.arrays import Floats


def lbfgs_direction(
    slope: Floats,
    history: list[tuple[Floats, Floats]],
    solve: Callable[[Floats], Floats],
    scale: float,
) -> Floats:
    """Nocedal's two-loop recursion. SciPy's L-BFGS takes no preconditioner."""
    direction, shares = -slope, []
    for move, change in reversed(history):
        shares.append(move @ direction / (move @ change))
        direction = direction - shares[-1] * change
    direction = scale * solve(direction)
    for (move, change), share in zip(history, reversed(shares), strict=True):
        direction = direction + (share - change @ direction / (move @ change)) * move
    return direction
