"""Signals that end a command are made to unwind it, as Ctrl-C does."""

import signal
from typing import NoReturn


class Terminated(KeyboardInterrupt):
    """The command was ended by the system, not by Ctrl-C. A submitted run goes on."""


def interrupt_on_termination() -> None:
    # A shell without job control starts background commands with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _terminate)


def _terminate(number: int, frame: object) -> NoReturn:
    raise Terminated
