"""The Trainer's tasks. TensorFlow loads only in the process that runs them."""

from typing import Literal

import numpy as np

from client_ray.network.effort import Effort
from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.network.rows import Rows
from client_ray.settings import Settings

Need = Literal["afresh", "rough", "fine", "deeper"]
"""`afresh` forgets the last network; with `deeper`, one of all the `layers` competes with it."""


def train_network(
    rows: Rows,
    previous: Emulator | None,
    turn: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    """On true calls, which are worth every effort. `turn` picks a start to try beside the last."""
    from client_ray.network.training import train

    return train(rows, previous, Effort(settings.polish_steps, turn), settings, rng)


def train_on_replays(
    rows: Rows,
    previous: Emulator | None,
    need: Need,
    aim: float,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    """Until the misfit in χ² is `aim`, but briefly, as more rows will come."""
    from client_ray.network.restarts import DEEP_TURN
    from client_ray.network.training import train

    if need == "deeper":
        effort = Effort(min(settings.polish_steps, 4), DEEP_TURN, aim, 400)
    else:
        inner_steps = {"rough": 200, "afresh": 400, "fine": 500}[need]
        effort = Effort(
            settings.polish_steps, None, aim, inner_steps, need == "fine", need == "afresh"
        )
    return train(rows, previous, effort, settings, rng)
