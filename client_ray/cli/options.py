"""The flags that `run`, `check` and `refine` share."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from client_ray.errors import InputError
from client_ray.hosts.inputs import PATH_KEYS
from client_ray.settings import PRESETS

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)
_SETTING_FLAGS = ("seed", "max_evaluations", "preset", "evaluators", "timeout")


def _all_of(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


evaluation_options = _all_of(
    click.option("--max-evaluations", type=int, metavar="N", help="Limit on true evaluations."),
    click.option(
        "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Any setting; repeatable."
    ),
    click.option("--packages-path", type=PATH, metavar="DIR", help="Cobaya's packages folder."),
    click.option("--montepython", type=PATH, metavar="DIR", help="A MontePython checkout."),
    click.option("--evaluators", type=int, metavar="N", help="Exact number of Evaluators."),
    click.option("--timeout", type=float, metavar="SECONDS", help="Limit on one evaluation."),
    click.option(
        "--address",
        metavar="ADDRESS",
        help="The cluster: HOST:PORT, http://HOST:8265, a cluster file, 'auto' or 'local'.",
    ),
)

run_options = _all_of(
    click.argument("sources", metavar="[INPUT]...", nargs=-1),
    click.option("-o", "--output", type=PATH, metavar="DIR", help="Run folder [runs/NAME]."),
    click.option("-r", "--resume", is_flag=True, help="Go on from what the folder holds."),
    click.option("-f", "--force", is_flag=True, help="Replace the run that the folder holds."),
    click.option("--seed", type=int, metavar="N", help="Seed of every random choice."),
    click.option("--preset", type=click.Choice(list(PRESETS)), help="A set of settings."),
    evaluation_options,
    click.option("--conf", type=PATH, metavar="FILE", help="MontePython's .conf file."),
    click.option("--covmat", type=PATH, metavar="FILE", help="Covariance of the first points."),
    click.option(
        "--bestfit", type=PATH, metavar="FILE", help="MontePython best fit to start from."
    ),
)
"""INPUT, as `sources`, and every flag of `run`."""


def chosen_settings(assignments: Sequence[str] = (), **flags: Any) -> dict[str, Any]:
    """The settings that the command line gives. A flag of its own wins over `--set`."""
    chosen = dict(map(_assignment, assignments))
    return chosen | {name: flags[name] for name in _SETTING_FLAGS if flags.get(name) is not None}


def input_paths(**flags: Any) -> dict[str, Any]:
    return {name: flags[name] for name in PATH_KEYS}


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set needs KEY=VALUE, not '{text}'.")
    name = name.replace("-", "_")
    if value.lower() in ("none", "null"):
        return name, None
    # Settings convert text to their own types, but for whole numbers such as 2e4.
    if name != "reuse" and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d+", value):
        return name, float(value)
    return name, value
