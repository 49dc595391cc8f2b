"""The one place where a user's file becomes text, however an editor saved it."""

import json
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_FILE_BYTES

_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|(?!(?<!\S);)[^#])*""")
_DECIMAL_COMMA = re.compile(r"(?<![\w.,])[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?![\w.]|,\d)")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Begin the message of an InputError with `source`, unless it does so already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{source}:", f"{source}, line")):
            raise
        separator = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{source}{separator}{error}") from error.__cause__


def read_text(path: Path) -> str:
    """The text of the file at `path`, with "\\n" ending its lines."""
    with naming(path):
        try:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.") from None
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
        return decode(content)


def decode(content: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32. Bytes of an unknown code page may stand in comments only."""
    text = content.decode(json.detect_encoding(content), errors="replace")
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a text file.")
    for number, line in enumerate(text.split("\n"), start=1):
        if "\ufffd" in line and (code := _BEFORE_COMMENT.match(line)) and "\ufffd" in code[0]:
            raise InputError(f"line {number}: a character is not UTF-8. Save the file as UTF-8.")
    return text


def listed(items: Sequence[object], most: int = 8) -> str:
    """For a note that holds for many things, and is still given once."""
    more = f" and {len(items) - most:,} more" * (len(items) > most)
    return ", ".join(map(str, items[:most])) + more


def comma_advice(text: object) -> str:
    """A sentence to end an error with, if `text` has a number with a decimal comma."""
    if found := _DECIMAL_COMMA.search(str(text)):
        return f" If {found[0]} has a decimal comma, write {found[0].replace(',', '.')}."
    return ""


def locate(name: str | Path, *folders: Path) -> Path | None:
    """What `name` means from the first of `folders` that has it, as an absolute path."""
    # macOS and Linux write an accent in a file name in different ways.
    spellings = [str(name), *(unicodedata.normalize(form, str(name)) for form in ("NFC", "NFD"))]
    for folder in folders:
        for spelling in spellings:
            try:
                path = folder / Path(spelling).expanduser()
                if path.exists():
                    return path.resolve()
            except (OSError, ValueError, RuntimeError):  # Text that cannot be a path.
                continue
    return None


def require(name: str | Path, what: str, *folders: Path) -> Path:
    """Like `locate`, for something that must be there."""
    if path := locate(name, *folders):
        return path
    places = " or ".join(dict.fromkeys(str(folder) for folder in folders))
    where = "" if Path(name).is_absolute() else f" in {places}"
    raise InputError(f"{what} '{name}' was not found{where}.")
