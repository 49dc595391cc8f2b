"""Load the CLASS that MontePython's path['cosmo'] names, and no other."""

import filecmp
import importlib
import importlib.machinery
import importlib.util
import os
import re
import sys
from pathlib import Path
from types import ModuleType

from client_ray.errors import InputError


def installed_class() -> Path:
    """The folder of the installed `classy`."""
    found = importlib.util.find_spec("classy")
    if found is None or found.origin is None:
        raise InputError(
            "CLASS was not found. Install client-ray[class], or set path['cosmo'] in a .conf file."
        )
    return Path(found.origin).resolve().parent


def load_class(folder: Path) -> ModuleType:
    """The `classy` built in `folder`, or else the installed one if it is the same code."""
    built = _build_in(folder)
    if built and "classy" not in sys.modules:
        sys.path.insert(0, str(built))
    elif not built:
        installed_class()
    classy = importlib.import_module("classy")
    loaded = Path(str(classy.__file__)).resolve().parent
    if not loaded.is_relative_to(folder.resolve()) and (fault := _difference(folder, classy)):
        raise InputError(
            f"path['cosmo'] names the CLASS in {folder}, but Python loads the one in {loaded}, "
            f"and {fault}. Build or install the first for this Python ({sys.executable})."
        )
    return classy


def as_montepython_expects(folder: Path, classy: ModuleType, scratch: Path) -> Path:
    """`folder`, or a stand-in with the two files that MontePython reads CLASS's version from."""
    if (folder / "main" / "class.c").is_file():
        return folder
    stand_in = scratch / "class"
    files = {"main/class.c": "", "include/common.h": f'#define _VERSION_ "{classy.__version__}"\n'}
    for name, text in files.items():
        (stand_in / name).parent.mkdir(parents=True, exist_ok=True)
        (stand_in / name).write_text(text)
    return stand_in


def table_path(name: str, folder: Path, classy: ModuleType) -> str:
    """From 3.3 on, CLASS puts its own folder before the name of its BBN table."""
    version = tuple(map(int, re.findall(r"\d+", getattr(classy, "__version__", "0"))))
    if version < (3, 3) or not os.path.isabs(name):
        return name
    if Path(name).is_relative_to(folder):
        return f"/{Path(name).relative_to(folder)}"
    if os.path.isfile(name):
        return "/" + os.path.relpath(name, Path(str(classy.__file__)).resolve().parent)
    return name


def _build_in(folder: Path) -> Path | None:
    """The folder to import from, if `classy` was compiled there for this Python."""
    for pattern in ("python/build/lib*", "build/lib*", "python"):
        for candidate in sorted(folder.glob(pattern)):
            for stem in ("classy", "classy/_classy"):
                for suffix in importlib.machinery.EXTENSION_SUFFIXES:
                    if (candidate / f"{stem}{suffix}").is_file():
                        return candidate
    return None


def _difference(folder: Path, classy: ModuleType) -> str | None:
    header = folder / "include" / "common.h"
    text = header.read_text(errors="replace") if header.is_file() else ""
    named = re.search(r'_VERSION_\s+"([^"]+)"', text)
    if named is None:
        return "the first has no include/common.h to tell its version"
    if named[1] != (version := getattr(classy, "__version__", None)):
        return f"their versions are {named[1]} and {version}"
    loaded = Path(str(classy.__file__)).parent
    for pattern in ("source/*.c", "include/*.h", "tools/*.c"):
        for file in sorted(folder.glob(pattern)):
            twin = loaded / file.relative_to(folder)
            if twin.is_file() and not filecmp.cmp(file, twin, shallow=False):
                return f"they differ in {file.relative_to(folder)}"
    return None
