"""The CLASS, CAMB or other installed theory code that Cobaya would load for an input."""

import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from client_ray.errors import InputError
from client_ray.hosts.theory_code import TITLES, TheoryCode, built_in, importable, source_files

# Where `cobaya-install` puts them, within the packages path.
_INSTALLED_IN = {"classy": "code/classy", "camb": "code/CAMB"}


def theory_codes(
    info: dict[str, Any], imported: Collection[str], packages: str | None, working: Path
) -> tuple[TheoryCode, ...]:
    """`imported` holds the dotted names that the input's own modules import."""
    codes = {}
    for name, given in info.get("theory", {}).items():
        options = given if isinstance(given, dict) else {}
        dotted = str(options.get("class") or name).split(".")
        wrapped = [code for code in TITLES if dotted[-1].lower() == code]
        if not wrapped and "path" in options:  # A class of the user's that extends Cobaya's.
            wrapped = [code for code in TITLES if f"cobaya.theories.{code}" in imported]
        for code in wrapped:
            codes[code] = TheoryCode.find(code, _folder(code, options, packages, working))
        package = importable(dotted[0]) if dotted[0] not in ("cobaya", *TITLES) else None
        if package and any(part.endswith("-packages") for part in package.parts):
            codes[dotted[0]] = TheoryCode.find(dotted[0])
    for code in TITLES.keys() - codes.keys():
        if f"cobaya.theories.{code}" in imported:
            codes[code] = TheoryCode.find(code, _folder(code, {}, packages, working))
        elif code in imported:
            codes[code] = TheoryCode.find(code)
    return tuple(codes[name] for name in sorted(codes))


def refuse_fallback(code: TheoryCode) -> None:
    """If the packages path has the code but no build that Cobaya takes, it loads any other."""
    folder, loaded = Path(code.folder), importable(code.name)
    if not code.folder or loaded is None or not source_files(folder):
        return
    here = TheoryCode.find(code.name)
    if built_in(folder, code.name) and not here.differs_from(code.again()):
        return
    if here.origin != folder.resolve():
        raise InputError(
            f"Cobaya could not load the {code.title} in {folder}, and took the one in {loaded}. "
            f"Compile the first for this Python ({sys.executable}), or, to use the second, give "
            f"theory.{code.name} the option `path: global`."
        )


def _folder(code: str, options: dict[str, Any], packages: str | None, working: Path) -> str:
    path = options.get("path")
    if isinstance(path, str):
        return "" if path.lower() == "global" else str((working / path).resolve())
    folder = Path(packages, _INSTALLED_IN[code]) if packages else None
    return str(folder) if folder and folder.is_dir() else ""
