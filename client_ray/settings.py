"""Every setting with its default, range and meaning; and the presets."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from client_ray.errors import InputError, suggest


class Settings(BaseModel):
    """All that steers a run. Build one with `resolve_settings`, which applies the preset."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    preset: Literal["default", "paper"] = "default"
    """The set of defaults that the other settings start from."""
    seed: int = Field(default=0, ge=0)
    """Seed of every random choice."""
    accuracy: float = Field(default=0.05, ge=0.001, le=1)
    """How far the ends of an interval may be off, in σ. The verdict's thresholds follow from it."""
    effective_samples: int = Field(default=30_000, ge=100)
    """Effective samples of the final chain, for its slowest parameter; more if `accuracy` needs."""
    require_derived: bool = True
    """Whether a derived parameter that cannot be learned keeps the run from converging."""
    accept_cut: bool = False
    """Whether a region in which calls time out or crash is given zero probability."""
    reuse: str | None = None
    """Folder of an earlier run of the same likelihood or theory code, whose calls are reused."""

    max_evaluations: int = Field(default=200_000, ge=1)
    """Limit on true evaluations, those that change only fast parameters included."""
    max_calls: int = Field(default=20_000, ge=1)
    """Limit on true evaluations that change a slow parameter."""
    max_iterations: int = Field(default=60, ge=1)
    """Limit on iterations of the loop."""

    learn: Literal["auto", "outputs", "likelihood"] = "auto"
    """What slow calls teach. `auto`: the theory code's outputs, if they play back and that pays."""
    network: Literal["squares", "plain"] = "squares"
    """`squares`: χ² is a sum of squared, learned residuals. `plain`: χ² is the network's output."""
    layers: int = Field(default=2, ge=1, le=32)
    """Hidden layers, where one does not do as well."""
    layer_size: int = Field(default=32, ge=2, le=4096)
    """Nodes in each hidden layer."""
    kappa: float = Field(default=3.0, gt=0, le=1e6)
    """κ: errors in χ² count absolutely within κσ of the best fit, and relatively beyond."""
    learning_rate: float = Field(default=3e-3, gt=0, le=1)
    """Adam's step size."""
    epochs: int = Field(default=200, ge=1)
    """Most passes of Adam over the training set."""
    batch_size: int = Field(default=128, ge=1, le=65_536)
    """Points in each step of Adam."""
    validation_fraction: float = Field(default=0.1, ge=0, le=0.5)
    """Share of the slow calls that is held out from Adam for early stopping."""
    patience: int = Field(default=50, ge=1)
    """Epochs without a better validation loss after which Adam stops."""
    polish_steps: int = Field(default=40, ge=0)
    """Most Gauss–Newton steps after Adam, for the `squares` network."""

    region: Literal["moving", "fixed"] = "moving"
    """`moving`: the region follows the data. `fixed`: the paper's box, filled by a hypercube."""
    box_sigmas: float = Field(default=10.0, gt=0)
    """Half-width of the fixed box, in reference widths."""
    initial_points: int | None = Field(default=None, ge=2)
    """Slow calls before the first fit. Unset: a few more than a quadratic has coefficients."""
    acquisition: Literal["disagreement", "density"] = "disagreement"
    """New points go where an ensemble disagrees, or where the paper's density rule finds gaps."""
    training_temperature: float = Field(default=4.0, ge=1, le=1000)
    """T_T: new points reach as far as the likelihood to the power 1/T_T."""
    batch_growth: float = Field(default=0.2, gt=0, le=10)
    """New slow calls in an iteration, as a share of those so far; fewer if that will do."""
    candidates: int = Field(default=2000, ge=10)
    """Candidate points considered in an iteration."""
    neighbours: int = Field(default=20, ge=1)
    """k of the density rule's nearest-neighbour estimate."""
    rebuild_every: int = Field(default=50, ge=1)
    """Candidates between two updates of the density rule's neighbour radii."""
    fast_evaluations: int | None = Field(default=None, ge=0)
    """Evaluations that change only fast parameters, a slow call. Unset: from measured costs."""
    scouts: int | None = Field(default=None, ge=0)
    """Points 7 to 14σ from the posterior, in search of other modes. Unset: by the dimension."""
    r_minus_1: float = Field(default=0.01, gt=0)
    """Largest R−1 between successive iterations' chains that counts as settled."""

    sampler: Literal["mixture", "stretch"] = "mixture"
    """emcee's moves in the loop: from a fitted mixture, or the paper's tempered stretch move."""
    walkers: int | None = Field(default=None, ge=4)
    """Walkers of the stretch move. Unset: eight a dimension."""
    chain_temperature: float = Field(default=7.0, ge=1, le=1000)
    """T_MCMC: temperature of the stretch move's chain."""
    burn_in: int = Field(default=5000, ge=0)
    """Steps of the stretch move that are dropped."""
    max_steps: int = Field(default=100_000, ge=10)
    """Limit on the steps of the stretch move."""
    steps_per_check: int = Field(default=5000, ge=10)
    """Steps of the stretch move between two estimates of the autocorrelation time."""
    samples_per_walker: float = Field(default=50.0, gt=0)
    """Effective samples that each walker of the stretch move must have."""
    tau_tolerance: float = Field(default=0.05, gt=0)
    """Largest relative change of the autocorrelation time that counts as stable."""

    evaluators: int | None = Field(default=None, ge=1)
    """Exact number of Evaluators. Unset: what the cluster offers and the work can use."""
    max_evaluators: int | None = Field(default=None, ge=1)
    """Cap on the number of Evaluators."""
    evaluator_threads: int = Field(default=1, ge=1)
    """CPUs, and OpenMP threads, of each Evaluator."""
    evaluator_memory_gb: float | None = Field(default=None, gt=0)
    """Memory at which an Evaluator is replaced. Unset: its share of the node's."""
    idle_seconds: float = Field(default=120.0, gt=0)
    """Idle time after which an Evaluator on a worker node is released."""
    timeout: float | None = Field(default=None, gt=0)
    """Seconds after which one evaluation is ended. Unset: follows the measured cost."""
    trainer_gpu: bool = True
    """Whether the Trainer takes a GPU, and has the cluster start a node that has one."""


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    # Janken et al., arXiv:2512.17509, section 6.
    "paper": {
        "learn": "likelihood",
        "network": "plain",
        "layers": 5,
        "layer_size": 512,
        "learning_rate": 1e-4,
        "epochs": 5000,
        "patience": 250,
        "region": "fixed",
        "initial_points": 5000,
        "acquisition": "density",
        "training_temperature": 7.0,
        "candidates": 5000,
        "fast_evaluations": 0,
        "scouts": 0,
        "sampler": "stretch",
        "max_calls": 60_000,
    },
}


def resolve_settings(*layers: Mapping[str, Any]) -> Settings:
    """The preset's settings with each of `layers` laid over them, later ones winning."""
    chosen = {name: value for layer in layers for name, value in layer.items()}
    for name in chosen:
        if name not in Settings.model_fields:
            hint = suggest(str(name), Settings.model_fields)
            raise InputError(f"Unknown setting '{name}'. {hint}")
    try:
        return Settings(**{**PRESETS.get(str(chosen.get("preset")), {}), **chosen})
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"Setting '{fault['loc'][0]}' cannot be {fault['input']!r}: {fault['msg'].lower()}."
        ) from None
