"""The Trainer's tasks. TensorFlow loads only in the process that runs them."""

from typing import Literal

import numpy as np

from client_ray.network.emulator import Emulator
from client_ray.network.fit import Fit
from client_ray.network.rows import Rows
from client_ray.settings import Settings

Need = Literal["rough", "fine", "deeper"]
"""With `deeper`, a fresh network of all the `layers` competes with the last."""


def train_network(
    rows: Rows,
    previous: Emulator | None,
    turn: int,
    settings: Settings,
    rng: np.random.Generator,
) -> Fit:
    """On true calls, which are worth every effort. `turn` picks a start to try beside the last."""
    from client_ray.network.training import Effort, train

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
    from client_ray.network.training import Effort, train

    steps, inner_steps = (2, 100) if need == "rough" else (2, 400)
    turn = DEEP_TURN if need == "deeper" else None
    effort = Effort(min(settings.polish_steps, steps * (2 if turn else 1)), turn, aim, inner_steps)
    return train(rows, previous, effort, settings, rng)
