"""The `client-ray` command. Each subcommand is the `command` of the module with its name."""

import importlib
import os
import sys
from typing import Any, NoReturn

import click

from client_ray.cluster.submit.signals import interrupt_on_termination
from client_ray.errors import InputError, RunError, Stopped, suggest

# Listed here so that `--help` imports none of them.
COMMANDS = {
    "run": "Learn a surrogate of a likelihood, and write its chains.",
    "check": "Try an input and estimate its cost, without running it.",
    "status": "Say how far a run has come.",
    "stop": "Stop a run so that it can be resumed.",
    "refine": "Spend more evaluations for a tighter accuracy or the tails.",
    "sample": "Draw more samples, also at a temperature or under another prior.",
    "derive": "Give further derived parameters, and bands of H(z) or spectra.",
    "profile": "Profile the likelihood in one or two parameters.",
    "evidence": "Compute the log-evidence and its error.",
    "compare": "Compare a run with an existing chain.",
    "report": "Write the report of a run, or one table and report of several.",
    "export": "Export the surrogate for Cobaya, MontePython and TensorFlow.",
    "tune": "Search for better settings with Ray Tune.",
}

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            return importlib.import_module(f"{__name__}.{cmd_name}").command
        if ctx.resilient_parsing or cmd_name.startswith("-"):
            return None
        ctx.fail(f"There is no command '{cmd_name}'. {suggest(cmd_name, COMMANDS)}")

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            _leave(BAD_INPUT, f"Error: {error}")
        except RunError as error:
            _leave(FAILED, f"Error: {error}")
        except (Stopped, KeyboardInterrupt) as interruption:
            _leave(INTERRUPTED, str(interruption) or "Stopped.")


def _leave(status: int, message: str) -> NoReturn:
    from client_ray.terminal.console import printable

    try:
        click.echo(printable(message), err=True)
    finally:
        sys.exit(status)  # Also when the terminal has gone.


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="client-ray")
def group() -> None:
    """Emulate a slow cosmological likelihood from few true evaluations, on Ray.

    Exit status: 0 converged, 3 stopped at a limit, 2 bad input, 130 interrupted, 1 otherwise.
    """


def main() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    interrupt_on_termination()
    group(prog_name="client-ray")
