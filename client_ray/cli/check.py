"""`client-ray check`."""

import math
import os
import statistics
import tempfile
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import click
import cloudpickle
import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from client_ray.arrays import Floats
from client_ray.cli.options import chosen_settings, input_paths, run_options
from client_ray.cluster.actors.likelihood_process import LikelihoodProcess
from client_ray.cluster.recipe import Recipe
from client_ray.cluster.submit.luggage import list_files, with_opened_files
from client_ray.errors import InputError, listed
from client_ray.hosts.formats import measured
from client_ray.hosts.inputs import Input, read_input
from client_ray.hosts.jobs import is_grid, read_jobs
from client_ray.hosts.playback import obstacle
from client_ray.hosts.problem import Evaluation, Outputs
from client_ray.methods.choice import outputs_obstacle
from client_ray.methods.design import reference_draws
from client_ray.network.quadratic import quadratic_coefficients
from client_ray.results.report.numbers import duration
from client_ray.settings import Settings, resolve_settings
from client_ray.space.parameters import Parameter, Space
from client_ray.terminal.console import console, printable, say
from client_ray.terminal.progress import counted

_MOST_ERRORS, _MOST_TRIES = 6, 40
# A likelihood may well be zero over much of its prior, whereas a crash or a hang is costly.
_WEIGHTS = {"undefined": 0, "error": 1, "crash": 3, "timeout": 3}
_FAST_CALLS = 3
_CHECK_CALLS, _CURVED_FACTOR = 40, 4
"""Outputs near a Gaussian posterior need a quadratic and its check; a wide one, many times that."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Calls = list[tuple[Floats, Evaluation]]


@click.command("check")
@run_options
def command(sources: tuple[str, ...], **flags: Any) -> None:
    """Try an input with a few evaluations on this machine, and say what a run would take.

    It takes the flags of `run`, starts no Ray and writes no run folder.
    """
    chosen, paths = chosen_settings(**flags), input_paths(**flags)
    if not is_grid(sources):
        given = read_input(source := next(iter(sources), None), **paths)
        _check(given, resolve_settings(given.settings, chosen))
        say(f"{source or given.name} is ready to run.", style="bold green")
        return
    jobs, failed = read_jobs(sources, **paths), []
    for name, job in jobs.items():
        say(f"\n{name}", style="bold")
        try:
            if isinstance(job, InputError):
                raise job
            _check(job, resolve_settings(job.settings, chosen))
        except InputError as error:
            say(f"Error: {error}", style="red")
            failed.append(name)
    if failed:
        raise InputError(f"Of {counted(len(jobs), 'job')}, these cannot be run:{listed(failed)}")
    say(f"\nThe grid of {counted(len(jobs), 'job')} is ready to run.", style="bold green")
    say("Jobs with the same theory code share its calls, and need fewer than their estimates.")


def _check(given: Input, settings: Settings) -> None:
    spec = with_opened_files(measured(given.spec, None), settings)
    threads = dict.fromkeys(_THREAD_VARIABLES, str(settings.evaluator_threads))
    with (
        tempfile.TemporaryDirectory(prefix="client-ray-") as scratch,
        closing(LikelihoodProcess(Recipe.of(spec), Path(scratch), threads, math.inf)) as truth,
    ):
        truth.timeout = settings.timeout or math.inf
        space, notes, _ = truth.start()
        _describe(space, notes)
        if copied := list_files(spec):
            say(copied)
        try:
            slow, fast = _try_out(truth, space, np.random.default_rng(settings.seed))
        except InputError as error:
            raise InputError(f"{given.spec.source}: {error}") from None
        learns_outputs = _say_method(truth, [*slow, *fast], settings)
    _estimate(space, settings, slow, fast, learns_outputs)


def _describe(space: Space, notes: Sequence[str]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("parameter", "prior", "start", "width", "block"):
        table.add_column(heading, overflow="fold")
    for p in space.parameters:
        cells = (
            p.name,
            _prior(p),
            f"{p.centre:.6g}",
            f"{p.width:.3g}",
            "fast" if p.fast else "slow",
        )
        table.add_row(*(Text(printable(cell)) for cell in cells))
    # In a log there is no edge of the screen, and a name must stay whole to be searched for.
    (console if console.is_terminal else Console(width=200)).print(table, soft_wrap=False)
    for prior in space.external_priors:
        say(f"External prior {prior.name}: {prior.source}")
    for heading, names in (
        ("Fixed", [f"{name} = {value:g}" for name, value in space.constants.items()]),
        ("Derived, learned", space.learned_names),
        ("Derived, computed", [formula.name for formula in space.computed]),
    ):
        if names:
            say(f"{heading}: {', '.join(names)}")
    for note in notes:
        say(note)


def _prior(parameter: Parameter) -> str:
    bounds = f"[{parameter.lower:g}, {parameter.upper:g}]"
    if parameter.prior is None:
        is_proper = math.isfinite(parameter.upper - parameter.lower)
        text = f"{'uniform' if is_proper else 'flat'} {bounds}"
    else:
        arguments = ", ".join(
            f"{key}={value:g}" for key, value in parameter.prior.arguments.items()
        )
        text = f"{parameter.prior.name}({arguments})"
        text += f" in {bounds}" if np.isfinite([parameter.lower, parameter.upper]).any() else ""
    return f"{text}, periodic" if parameter.periodic else text


def _try_out(
    truth: LikelihoodProcess, space: Space, rng: np.random.Generator
) -> tuple[Calls, Calls]:
    """Successful calls: one or two in full, and then some that move only fast parameters."""
    draws = reference_draws(space, _MOST_TRIES, rng, scouts=False)
    points = np.vstack([space.centre, draws])
    good: Calls = []
    failed: list[Evaluation] = []
    for point in points[np.isfinite(space.log_prior(points))]:
        evaluation = truth.evaluate(point)
        if evaluation.status == "ok":
            good.append((point, evaluation))
        else:
            failed.append(evaluation)
        errors = sum(_WEIGHTS[failure.status] for failure in failed)
        # The first call also pays for what a likelihood loads or compiles on first use.
        if len(good) == 2 or errors >= _MOST_ERRORS:
            break
    if not good:
        raise InputError(
            f"the likelihood failed at all {len(failed)} points tried near the start. "
            f"At the first: {failed[0].reason}"
        )
    where = "the start" if (good[0][0] == space.centre).all() else "a point near the start"
    say(f"Log-likelihood at {where}: {good[0][1].log_likelihood:.6g}")

    moved = np.where(space.fast, draws[-_FAST_CALLS:], good[-1][0])
    moved = moved[np.isfinite(space.log_prior(moved)) & space.fast.any()]
    fast = [truth.evaluate(point) for point in moved]
    if failed := [evaluation for evaluation in (*failed, *fast) if evaluation.status != "ok"]:
        count = counted(len(failed), "point")
        say(f"Warning: {count} failed, the first with: {failed[0].reason}", style="yellow")
    return good, [call for call in zip(moved, fast, strict=True) if call[1].status == "ok"]


def _say_method(truth: LikelihoodProcess, calls: Calls, settings: Settings) -> bool:
    """Whether a run would learn the theory code's outputs."""
    if reason := outputs_obstacle(settings, partial(_playback_obstacle, truth, calls)):
        say(f"Method: learn the log-likelihood, because {reason}.")
        return False
    outputs = next(true.outputs for _, true in calls if true.outputs)
    size = sum(array.size for array in outputs.values())
    say(
        f"Method: learn the theory code's outputs ({counted(size, 'number')} a call), because "
        "the likelihood gives the same values on stored ones."
    )
    return True


def _playback_obstacle(truth: LikelihoodProcess, calls: Calls, *, weigh_cost: bool) -> str | None:
    trials: list[tuple[Evaluation, Evaluation | None]] = []
    outputs = None
    for index, (point, true) in enumerate(calls):
        outputs = true.outputs if true.ran_theory else outputs
        trials.append((true, _replay(truth, point, outputs, str(index)) if outputs else None))
    return obstacle(trials, weigh_cost=weigh_cost)


def _replay(truth: LikelihoodProcess, point: Floats, outputs: Outputs, mark: str) -> Evaluation:
    decoder = memoryview(cloudpickle.dumps(lambda _: outputs))
    return truth.replay(mark, decoder, point, np.empty(0))


def _estimate(
    space: Space, settings: Settings, full: Calls, quick: Calls, learns_outputs: bool
) -> None:
    slow = full[-1][1].seconds
    seconds = [call.seconds for _, call in quick if not call.ran_theory]
    fast = statistics.median(seconds) if seconds else None
    cost = f"A point costs {duration(slow)}"
    say(f"{cost}, or {duration(fast)} if only fast parameters change." if fast else f"{cost}.")
    least, most = _expected_calls(int((~space.fast).sum()), settings, learns_outputs)
    evaluators = settings.evaluators or max(1, (os.cpu_count() or 1) // settings.evaluator_threads)
    say(
        f"Estimate: {least:,} to {most:,} slow evaluations, which take "
        f"{duration(least * slow / evaluators)} to {duration(most * slow / evaluators)} on "
        f"{counted(evaluators, 'Evaluator')}, besides training and sampling."
    )


def _expected_calls(
    slow_dimension: int, settings: Settings, learns_outputs: bool
) -> tuple[int, int]:
    """From a nearly Gaussian posterior to a strongly curved one."""
    if learns_outputs:
        fewest = _CHECK_CALLS + quadratic_coefficients(slow_dimension)
        ends = (fewest, _CURVED_FACTOR * fewest)
    elif settings.acquisition == "density":
        first = settings.initial_points or 0
        ends = (first + settings.candidates, first + 4 * settings.candidates)
    else:
        coefficients = quadratic_coefficients(slow_dimension)
        first = settings.initial_points or coefficients
        ends = (50 + first + coefficients, 1500 + first + 3 * coefficients)
    limit = min(settings.max_calls, settings.max_evaluations)
    least, most = (min(int(float(f"{end:.2g}")), limit) for end in ends)
    return least, most
