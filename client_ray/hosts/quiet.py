"""Keep the chatter of other programs off the user's terminal."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator


class _ErrorKeeper(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(TypeError, ValueError):
            self.messages.append(record.getMessage())


@contextlib.contextmanager
def hushed_logs() -> Iterator[list[str]]:
    """Yields the errors that are logged meanwhile. No log record is printed."""
    keeper = _ErrorKeeper()
    handlers, logging.root.handlers = logging.root.handlers, [keeper]
    try:
        yield keeper.messages
    finally:
        logging.root.handlers = handlers


@contextlib.contextmanager
def silenced() -> Iterator[list[str]]:
    """As `hushed_logs`, and drops what Python code prints or warns of."""
    with (
        hushed_logs() as messages,
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        yield messages
