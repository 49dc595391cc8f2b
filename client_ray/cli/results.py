"""What the commands that make or use a run share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import yaml

from client_ray.cli import NOT_CONVERGED
from client_ray.cli.options import PATH
from client_ray.errors import InputError, Stopped
from client_ray.results.result import Result
from client_ray.runs.folder import RunFolder
from client_ray.terminal.console import warn
from client_ray.terminal.ending import show_results

folder_argument = click.argument("path", metavar="DIR", type=PATH)
seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Seed of every random choice.",
)
prior_option = click.option(
    "--prior",
    "priors",
    multiple=True,
    metavar="NAME=PRIOR",
    help="A parameter's new prior, such as 'h={min: 0.6, max: 0.8}'; an external prior, such as "
    "'local=lambda h: stats.norm.logpdf(h, 0.73, 0.01)'; or NAME=none to drop one. Repeatable.",
)


@contextmanager
def resumable() -> Iterator[None]:
    """Tell a user who interrupts how to go on."""
    try:
        yield
    except (Stopped, KeyboardInterrupt) as interruption:
        advice = "Stopped. What was evaluated is stored, and `client-ray run --resume` goes on."
        raise Stopped(str(interruption) or advice) from None


def conclude(folder: RunFolder) -> None:
    """Show the results, and exit with the run's status."""
    if not show_results(folder).converged:
        sys.exit(NOT_CONVERGED)


@contextmanager
def opened(path: Path) -> Iterator[Result]:
    """The run's Result. Its warnings are printed last, where they are seen."""
    warnings: list[str] = []
    try:
        yield Result(path, warn=warnings.append)
    finally:
        warn(dict.fromkeys(warnings))


def pairs(texts: Sequence[str], usage: str) -> dict[str, str]:
    """The NAME=VALUE arguments of a flag."""
    found = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value) or name.startswith("lambda "):
            raise InputError(f"Write {usage}, not '{text}'.")
        found[name] = value
    return found


def prior_changes(texts: Sequence[str]) -> dict[str, Any]:
    """The values of `--prior`, as `change_prior` takes them."""
    return {name: _prior(text) for name, text in pairs(texts, "--prior NAME=PRIOR").items()}


def _prior(text: str) -> Any:
    if not text.startswith(("{", "[")):
        return None if text.lower() in ("none", "null") else text
    try:
        given = yaml.safe_load(text)
        if isinstance(given, list):
            given = dict(zip(("min", "max"), given, strict=True))
        # YAML takes 1e-3 for text.
        return {key: value if key == "dist" else float(value) for key, value in given.items()}
    except (yaml.YAMLError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"--prior: '{text}' is not like {{min: 0, max: 1}} or {{dist: norm, loc: 0, scale: 1}}."
        ) from None
