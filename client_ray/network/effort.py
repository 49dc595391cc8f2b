"""How hard one training tries."""

from typing import NamedTuple


class Effort(NamedTuple):
    steps: int
    """The most Gauss–Newton steps for one start."""
    turn: int | None
    """Picks a fresh start that competes with the last network. With None, that just goes on."""
    aim: float = 0.0
    """A misfit in χ² that is good enough."""
    inner_steps: int = 150
    """Of L-BFGS, for each step that is costly."""
    may_widen: bool = False
    afresh: bool = False
