"""The one place where a user's file becomes text, however an editor saved it."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_FILE_BYTES

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_UNDECODED = re.compile("[\udc80-\udcff]")
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*""")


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
    encoding = _encoding(content)
    try:
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"is not valid {encoding.upper()}: {error.reason}.") from None
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a text file.")
    if not _UNDECODED.search(text):
        return text
    for number, line in enumerate(text.split("\n"), start=1):
        code = _BEFORE_COMMENT.match(line)
        if code and (byte := _UNDECODED.search(code[0])):
            raise InputError(
                f"line {number}: byte {ord(byte[0]) - 0xDC00:#x} is not UTF-8, and its meaning "
                "depends on a code page. Save the file as UTF-8."
            )
    return _UNDECODED.sub("?", text)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    for zeros, encoding in ((content[1:200:2], "utf-16-le"), (content[0:200:2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8"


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
