"""An .ini file as CosmoSIS reads it, with limits, and with errors that name their line."""

import configparser
import io
import os
import re
from pathlib import Path

from client_ray.errors import InputError
from client_ray.hosts.limits import MAX_INCLUDED_FILES, MAX_NESTING
from client_ray.hosts.text import naming, read_text, require

Sections = dict[str, dict[str, str]]
_PWD = re.compile(r"\$PWD\b|\$\{PWD\}")


class Ini(configparser.ConfigParser):
    def __init__(self) -> None:
        super().__init__(strict=False, inline_comment_prefixes=(";", "#"))

    def text(self) -> str:
        """Without comments, `%include` or variables: CosmoSIS reads it the same anywhere."""
        stream = io.StringIO()
        self.write(stream)
        return stream.getvalue()

    def resolved(self) -> Sections:
        """With [DEFAULT] in each section, and `%(name)s` filled in."""
        try:
            return {section: dict(self[section]) for section in self.sections()}
        except configparser.InterpolationError as error:
            raise InputError(f"[{error.section}] {error.option}: {error.message}") from None


def read_ini(path: Path, working: Path) -> Ini:
    """`working` is the folder that CosmoSIS would be run from."""
    return _read(path, working, included=[], parents=())


def _read(path: Path, working: Path, included: list[Path], parents: tuple[Path, ...]) -> Ini:
    parents = (*parents, path.resolve())
    lines: list[tuple[int, str]] = []
    text = read_text(path)
    with naming(path):
        for number, line in enumerate(text.split("\n"), start=1):
            line = os.path.expandvars(_PWD.sub(lambda _: str(working), line))
            if line.lower().startswith("%include"):
                with naming(f"line {number}"):
                    other = _included(line, working, included, parents)
                    line = _read(other, working, included, parents).text()
            lines += [(number, part) for part in line.split("\n")]
        ini = Ini()
        try:
            ini.read_file(line for _, line in lines)
        except configparser.ParsingError as error:
            number, line = lines[(getattr(error, "lineno", 0) or error.errors[0][0]) - 1]
            expected = "'name = value'" if ini.sections() or ini.defaults() else "a [section]"
            raise InputError(f"line {number}: {expected} is needed, not {line[:80]!r}.") from None
    return ini


def _included(line: str, working: Path, included: list[Path], parents: tuple[Path, ...]) -> Path:
    name = line[len("%include") :].strip().strip("\"'")
    path = require(name, "the included file", working)
    if path in parents:
        raise InputError(f"the file '{name}' includes itself.")
    included.append(path)
    if len(included) > MAX_INCLUDED_FILES or len(parents) > MAX_NESTING:
        raise InputError(f"%include is past the limit of {MAX_INCLUDED_FILES} files.")
    return path
