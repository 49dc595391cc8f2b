"""Load the CLASS that MontePython's path['cosmo'] names, and no other."""

import filecmp
import importlib
import os
import re
import sys
from pathlib import Path
from types import ModuleType

from client_ray.errors import InputError
from client_ray.hosts import theory_code


def installed_class() -> Path:
    """The folder of the installed `classy`."""
    package = theory_code.importable("classy")
    if package is None:
        raise InputError(
            "CLASS was not found. Install client-ray[class], or set path['cosmo'] in a .conf file."
        )
    return package if package.is_dir() else package.parent


def missing_class(folder: str) -> InputError:
    """For a `log.param` whose own CLASS is gone. Nothing says whether that one was modified."""
    has_one = theory_code.importable("classy")
    installed = f" The installed one is {installed_class()}." if has_one else ""
    return InputError(
        f"the old run's CLASS, {folder}, is not here, and another may give other results. Name "
        f"the one to use: write path['cosmo'] = 'FOLDER' in a file, and give that with --conf."
        f"{installed}"
    )


def load_class(folder: Path) -> ModuleType:
    """The `classy` built in `folder`, or else the installed one if it is provably that code."""
    if built := theory_code.built_in(folder, "classy"):
        theory_code.import_from(built, "classy")
    loaded = installed_class()
    if not loaded.is_relative_to(folder.resolve()) and (fault := _doubt(folder, loaded)):
        raise InputError(
            f"path['cosmo'] names the CLASS in {folder}, but Python loads the one in {loaded}, "
            f"and {fault}. Compile the first for this Python: {sys.executable} -m pip install "
            f"{folder}. To use the second, leave path['cosmo'] out."
        )
    return importlib.import_module("classy")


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


def _doubt(folder: Path, loaded: Path) -> str | None:
    """Why the package in `loaded` may be other code than that in `folder`."""
    if theory_code.TheoryCode.find("classy").origin == folder.resolve():
        return None
    # Up to version 3.3, the installed package holds the sources that it was compiled from.
    files = theory_code.source_files(folder)
    if not files or not (loaded / "source").is_dir():
        return "nothing shows that it was compiled from those sources"
    for name in (file.relative_to(folder) for file in files):
        twin = loaded / name
        if not twin.is_file() or not filecmp.cmp(folder / name, twin, shallow=False):
            return f"they differ in {name}"
    return None
