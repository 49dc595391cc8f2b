"""A run's progress: one live line on a terminal, plain lines in a log."""

import time
from contextlib import suppress
from datetime import timedelta
from typing import Self

from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from client_ray.cluster.messages import Progress
from client_ray.cluster.submit.launch import Watcher
from client_ray.results.report.numbers import duration, figure
from client_ray.terminal.console import console, printable, say

_HEARTBEAT_SECONDS = 60.0
"""In a log, a long iteration shows life this often."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def describe_work(progress: Progress) -> str:
    work = counted(progress.theory_calls, "theory call")
    if progress.evaluations != progress.theory_calls:
        work += f", {counted(progress.evaluations, 'evaluation')}"
    return f"{work} ({progress.failures:,} failed)" if progress.failures else work


def describe_accuracy(progress: Progress) -> str:
    """As of the last iteration's end."""
    if progress.error is None:
        return "not checked yet"
    error = f"error {figure(progress.error)}σ (aim {figure(progress.aim)}σ)"
    left = progress.seconds_left
    return error if left is None else f"{error}, about {duration(max(left, 1))} left"


def describe_activity(progress: Progress) -> str:
    if not progress.evaluators:
        return progress.doing
    pool = f"{progress.busy} of {counted(progress.evaluators, 'Evaluator')} busy"
    nodes = f" on {progress.nodes} nodes" if progress.nodes > 1 else ""
    return f"{progress.doing}, {pool}{nodes}"


class Display(Watcher):
    def __init__(self) -> None:
        self._started = self._last_line = time.monotonic()
        self._iterations: int | None = None
        self._notes: set[str] = set()
        self._spinner = Spinner("dots")
        self._live = Live(self._spinner, console=console, transient=True, refresh_per_second=4)

    def __enter__(self) -> Self:
        if console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._live.stop()

    def say(self, text: str) -> None:
        self._last_line = time.monotonic()
        # A terminal that has gone, or a log on a full disk, is no reason to end the run.
        with suppress(OSError):
            say(text, style="yellow" if text.startswith("Warning:") else None)

    def show(self, progress: Progress) -> None:
        for note in progress.notes:
            if note not in self._notes:
                self._notes.add(note)
                self.say(note)
        elapsed = timedelta(seconds=round(time.monotonic() - self._started))
        work = describe_work(progress)
        if progress.iterations and progress.iterations != self._iterations:
            self._iterations = progress.iterations
            accuracy = describe_accuracy(progress)
            self.say(f"{elapsed}  iteration {progress.iterations}: {work}, {accuracy}")
        line = f"{elapsed}  {work}; {describe_activity(progress)}"
        self._spinner.update(text=Text(printable(line)))
        if not console.is_terminal and time.monotonic() > self._last_line + _HEARTBEAT_SECONDS:
            self.say(line)
