"""An .ini file as CosmoSIS reads it, with limits, and with errors that name their line."""

import configparser
import functools
import io
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_INI_CHARACTERS, MAX_INI_LINES, Inclusions
from client_ray.hosts.text import naming, read_text, require

Sections = dict[str, dict[str, str]]
_PWD = re.compile(r"\$PWD\b|\$\{PWD\}")
_VARIABLE = re.compile(r"\$\{?(\w+)")
_REFERENCE = re.compile(r"%%|%\(([^)]+)\)s")


class Ini(configparser.ConfigParser):
    def __init__(self) -> None:
        super().__init__(strict=False, inline_comment_prefixes=(";", "#"))
        self.variables: set[str] = set()
        """The environment variables that were filled in."""

    def text(self) -> str:
        """Without comments, `%include` or variables: CosmoSIS reads it the same anywhere."""
        stream = io.StringIO()
        self.write(stream)
        return stream.getvalue()

    def resolved(self) -> Sections:
        """With [DEFAULT] in each section, and `%(name)s` filled in."""
        self._check_size()
        try:
            return {section: dict(self[section]) for section in self.sections()}
        except configparser.InterpolationError as error:
            raise InputError(f"[{error.section}] {error.option}: {error.message}") from None

    def _check_size(self) -> None:
        room = MAX_INI_CHARACTERS
        for section in self.sections():
            written = dict(self.items(section, raw=True))
            length = _expanded_length(written)
            for option in written:
                if (room := room - len(option) - length(option)) < 0:
                    raise InputError(
                        f"[{section}] {option}: with [DEFAULT] and %(name)s filled in, the file is "
                        f"past the limit of {MAX_INI_CHARACTERS:,} characters."
                    )


def _expanded_length(written: Mapping[str, str]) -> Callable[[str], int]:
    """For an option, the characters that are read to fill it in. Nothing is expanded."""

    @functools.cache
    def length(option: str, depth: int = 0) -> int:
        if option not in written or depth > configparser.MAX_INTERPOLATION_DEPTH:
            return 0  # ConfigParser refuses these, and says why.
        names = filter(None, _REFERENCE.findall(written[option]))
        return len(written[option]) + sum(length(name.lower(), depth + 1) for name in names)

    return length


def read_ini(path: Path, working: Path) -> Ini:
    """`working` is the folder that CosmoSIS would be run from."""
    return _read(path, working, Inclusions(), parents=())


def _read(path: Path, working: Path, inclusions: Inclusions, parents: tuple[Path, ...]) -> Ini:
    parents = (*parents, path.resolve())
    lines: list[tuple[int, str]] = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        place = f"{path}, line {number}"
        line = _PWD.sub(lambda _: str(working), line)
        inclusions.variables |= os.environ.keys() & _VARIABLE.findall(line)
        line = os.path.expandvars(line)
        if line.lower().startswith("%include"):
            with naming(place):
                name = line[len("%include") :].strip().strip("\"'")
                other = require(name, "the included file", working)
                inclusions.add(other, parents)
            line = _read(other, working, inclusions, parents).text()
        lines += [(number, part) for part in line.split("\n")]
        if len(lines) > MAX_INI_LINES:
            raise InputError(f"{place}: the file is past the limit of {MAX_INI_LINES:,} lines.")
    ini = Ini()
    ini.variables = inclusions.variables
    try:
        ini.read_file(line for _, line in lines)
    except configparser.ParsingError as error:
        number, line = lines[(getattr(error, "lineno", 0) or error.errors[0][0]) - 1]
        expected = "'name = value'" if ini.sections() or ini.defaults() else "a [section]"
        raise InputError(
            f"{path}, line {number}: {expected} is needed, not {line[:80]!r}."
        ) from None
    return ini
