"""From settings to the objects that the loop is made of. The loop switches on no setting."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import NamedTuple

from client_ray.acquisition.start import around_reference, in_fixed_box
from client_ray.base import Acquisition, AnyTrainer, Learner, Sampler, Stage
from client_ray.convergence import stages
from client_ray.convergence.failures import lost_calls
from client_ray.convergence.fresh_draws import FreshDraws
from client_ray.convergence.modes import OtherModes
from client_ray.learners.direct import DirectLearner
from client_ray.sampling.samples import mixture_samples, stretch_samples
from client_ray.settings import Settings
from client_ray.truth.budget import Truth

SAMPLERS: dict[str, Sampler] = {"mixture": mixture_samples, "stretch": stretch_samples}
REGIONS: dict[str, tuple[Callable[[Truth, Settings], None], Stage]] = {
    "moving": (around_reference, stages.moving_walls),
    "fixed": (in_fixed_box, stages.fixed_walls),
}


class Methods(NamedTuple):
    design: Callable[[], None]
    """Has the first points evaluated."""
    learner: Learner
    sampler: Sampler
    stages: Sequence[Stage]
    acquisition: Acquisition


def choose_methods(settings: Settings, truth: Truth, trainer: AnyTrainer) -> Methods:
    """`truth` holds at least one call that worked, which may decide what can be learned."""
    design, walls = REGIONS[settings.region]
    return Methods(
        design=partial(design, truth, settings),
        learner=DirectLearner(truth, trainer, settings),
        sampler=SAMPLERS[settings.sampler],
        stages=[
            stages.stability,
            walls,
            lost_calls,
            OtherModes(),
            stages.stored_points,
            FreshDraws(),
            stages.stored_points,  # Again, with the check's points.
            stages.final_chain,
        ],
        acquisition=import_module(f"client_ray.acquisition.{settings.acquisition}").acquire,
    )
