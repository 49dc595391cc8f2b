"""From settings to the objects that the loop is made of. The loop switches on no setting."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import NamedTuple

from client_ray.acquisition.output_variance import acquire_by_output_variance
from client_ray.acquisition.start import around_reference, for_outputs, in_fixed_box
from client_ray.base import Acquisition, AnyTrainer, Learner, Sampler, Stage
from client_ray.convergence import stages
from client_ray.convergence.failures import lost_calls
from client_ray.convergence.fresh_draws import FreshDraws
from client_ray.convergence.modes import OtherModes
from client_ray.errors import InputError
from client_ray.learners.direct import DirectLearner
from client_ray.learners.through_outputs import OutputLearner
from client_ray.outputs.proof import playback_obstacle
from client_ray.runs.records import Method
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
    method: Method


def choose_methods(settings: Settings, truth: Truth, trainer: AnyTrainer) -> Methods:
    """`truth` holds at least one call that worked, which may decide what can be learned."""
    design, walls = REGIONS[settings.region]
    learner: Learner = DirectLearner(truth, trainer, settings)
    acquisition = import_module(f"client_ray.acquisition.{settings.acquisition}").acquire
    if (obstacle := outputs_obstacle(settings, partial(playback_obstacle, truth))) is None:
        learner = outputs = OutputLearner(truth, trainer, settings)
        acquisition = partial(acquire_by_output_variance, outputs)
        design = for_outputs if settings.region == "moving" else design
    return Methods(
        design=partial(design, truth, settings),
        learner=learner,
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
        acquisition=acquisition,
        method=Method(learns="likelihood" if obstacle else "outputs", reason=obstacle or ""),
    )


def outputs_obstacle(settings: Settings, prove: Callable[..., str | None]) -> str | None:
    """Why the theory code's outputs are not learned, if they are not. `prove` tries playback."""
    if settings.learn == "likelihood":
        return "the setting `learn` says so"
    if settings.learn == "auto" and (settings.network, settings.acquisition) != (
        "squares",
        "disagreement",
    ):
        return "the settings ask for another network or acquisition rule"
    obstacle = prove(weigh_cost=settings.learn == "auto")
    if obstacle and settings.learn == "outputs":
        raise InputError(f"`learn: outputs` cannot be used, because {obstacle}.")
    return obstacle
