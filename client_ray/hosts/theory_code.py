"""Which build of a theory code Python would load, and whether two builds are the same code."""

import base64
import functools
import hashlib
import importlib.machinery
import importlib.util
import json
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlparse

from client_ray.errors import InputError
from client_ray.space.record import Record

TITLES = {"classy": "CLASS", "camb": "CAMB"}
_LIBRARIES = {".so", ".dylib", ".dll", ".pyd"}
_SOURCES = {".c", ".cpp", ".h", ".f90"}
# Those of CLASS and of CAMB.
_SOURCE_FOLDERS = ("source", "tools", "include", "external", "fortran")
_CLASS_BUILDS = ("build/lib*", "python/build/lib*", "python")


class TheoryCode(Record):
    """One build of the Python package `name`. Empty fields mean that this machine has none."""

    name: str
    folder: str = ""
    """The source folder that the input names. Without one, Python's import path decides."""
    package: str = ""
    """What is imported: a folder, or the single library of an old CLASS."""
    release: str = ""
    """The version, if this is a published package that has not been edited."""
    build: str = ""
    """A digest of the package's libraries and Python files."""
    sources: str = ""
    """A digest of its Python files and of what it was compiled from, where that is known."""

    @classmethod
    def find(cls, name: str, folder: str = "") -> Self:
        built = built_in(Path(folder), name) if folder else None
        package = built or importable(name)
        if package is None:
            return cls(name=name, folder=folder)
        files, origin = _code_files(package), _source_folder(name, package)
        sources = source_files(origin) if origin and not _newer_source(origin, package) else []
        scripts = [file for file in files if file.suffix == ".py"]
        return cls(
            name=name,
            folder=folder,
            package=str(package),
            release=_release(name, package),
            build=_digest(files),
            sources=_digest([*scripts, *sources]) if sources else _commit(name, package, scripts),
        )

    def __str__(self) -> str:
        return f"release {self.release}" if self.release else f"build {self.build}"

    @property
    def title(self) -> str:
        return TITLES.get(self.name, self.name)

    @property
    def origin(self) -> Path | None:
        """The source folder that it was compiled in, if this machine has it."""
        return _source_folder(self.name, Path(self.package)) if self.package else None

    def differs_from(self, other: Self) -> bool:
        """Compilers do not repeat their bytes, so the same release or sources are enough."""
        marks = [(getattr(self, m), getattr(other, m)) for m in ("release", "build", "sources")]
        return bool(self.build and other.build) and not any(a and a == b for a, b in marks)

    def again(self, old_root: str | None = None, root: str | None = None) -> Self:
        """As it is now, with `old_root` moved to `root`. If it is gone, as it was."""
        folder = Path(self.folder)
        if root and old_root and folder.is_relative_to(old_root):
            folder = root / folder.relative_to(old_root)
        now = self.find(self.name, self.folder and str(folder))
        return now if now.build else self

    def import_first(self) -> None:
        """Load a user's own build even if this process's import path leads to another."""
        package = Path(self.package)
        is_own = self.build and not self.release and not self.folder
        if is_own and package.exists() and importable(self.name) != package:
            import_from(package, self.name)

    def confirm_loaded(self) -> None:
        """Refuse other code in place of the user's, and a build that is older than its sources."""
        here = self.find(self.name)
        if self.differs_from(here):
            raise InputError(
                f"This machine's {self.title} is {here} in {here.package}, but the input was read "
                f"with {self} in {self.package}. Install that {self.title} on every node, or start "
                "the run from one of them."
            )
        if (origin := here.origin) and (edited := _newer_source(origin, Path(here.package))):
            raise InputError(
                f"{edited} is newer than the {self.title} that was compiled from it. Compile it "
                f"again or, if only the dates are off, `touch` the library in {here.package}."
            )


def importable(name: str) -> Path | None:
    """The package that `import name` gives, or would give."""
    try:
        found = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if found is None or not found.has_location or found.origin is None:
        return None
    origin = Path(found.origin).resolve()
    return origin.parent if origin.stem == "__init__" else origin


def import_from(package: Path, name: str) -> None:
    """Import `package`, unless something of that name is loaded already."""
    if name not in sys.modules:
        sys.path.insert(0, str(package.parent))
        try:
            importlib.import_module(name)
        finally:
            sys.path.remove(str(package.parent))


def built_in(folder: Path, name: str) -> Path | None:
    """The newest package that was compiled for this Python within the source `folder`."""
    # A bare ".so" is a library that ctypes loads, as CAMB's is, and suits every Python.
    endings = importlib.machinery.EXTENSION_SUFFIXES
    packages = {}
    patterns = _CLASS_BUILDS if name == "classy" else ()
    for parent in (folder, *(path for pattern in patterns for path in folder.glob(pattern))):
        for library in (*parent.glob(f"{name}.*"), *parent.glob(f"{name}/*.*")):
            if library.name.removeprefix(library.name.partition(".")[0]) in endings:
                package = library if library.parent == parent else library.parent
                packages[package.resolve()] = library.stat().st_mtime
    return max(packages, key=packages.__getitem__, default=None)


def _source_folder(name: str, package: Path) -> Path | None:
    """Where `package` was compiled: around it, or in the folder that pip installed it from."""
    installed = _distribution(name, package)
    url = urlparse(_direct_url(installed).get("url", "")) if installed else None
    named = [Path(unquote(url.path))] if url and url.scheme == "file" else []
    around = [] if installed else list(package.parents)[:4]
    for folder in (*named, *around):
        if (folder / "include/common.h").is_file() or (folder / "fortran/camb.f90").is_file():
            return folder.resolve()
    return None


def source_files(folder: Path) -> list[Path]:
    files = (file for part in _SOURCE_FOLDERS for file in (folder / part).rglob("*.*"))
    return sorted(file for file in files if file.suffix.lower() in _SOURCES and file.is_file())


def _newer_source(folder: Path, package: Path) -> Path | None:
    """A source file that was edited after `package` was compiled."""
    times = [file.stat().st_mtime for file in _code_files(package) if file.suffix in _LIBRARIES]
    compiled = max(times, default=0)
    return next((file for file in source_files(folder) if file.stat().st_mtime > compiled), None)


def _code_files(package: Path) -> list[Path]:
    files = package.rglob("*.*") if package.is_dir() else [package]
    return sorted(file for file in files if file.suffix in {".py", *_LIBRARIES} and file.is_file())


def _distribution(name: str, package: Path) -> metadata.Distribution | None:
    return next(iter(metadata.distributions(name=name, path=[str(package.parent)])), None)


def _commit(name: str, package: Path, scripts: list[Path]) -> str:
    """What stands for the sources of a package that pip compiled from a repository."""
    installed = _distribution(name, package)
    commit = _direct_url(installed).get("vcs_info", {}).get("commit_id") if installed else None
    return f"{_digest(scripts)} at {commit}" if commit else ""


def _direct_url(installed: metadata.Distribution) -> dict[str, Any]:
    """What pip was given in place of a published name. Conda's is a folder of its build farm."""
    if _is_from_conda(installed):
        return {}
    return json.loads(installed.read_text("direct_url.json") or "{}")


def _is_from_conda(installed: metadata.Distribution) -> bool:
    return (installed.read_text("INSTALLER") or "").strip() == "conda"


def _release(name: str, package: Path) -> str:
    installed = _distribution(name, package)
    if installed is None or _direct_url(installed):
        return ""
    listed = {str(file): file.hash and file.hash.value for file in installed.files or ()}
    for file in _code_files(package):
        # Conda rewrites the search paths inside a library after its digest was recorded.
        if file.suffix == ".py" or not _is_from_conda(installed):
            actual = base64.urlsafe_b64encode(_sha256(file)).decode().rstrip("=")
            if listed.get(file.relative_to(package.parent).as_posix()) != actual:
                return ""
    return installed.version


def _digest(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(map(_sha256, files))).hexdigest()[:12]


def _sha256(file: Path) -> bytes:
    status = file.stat()
    return _sha256_of_version(file, status.st_size, status.st_ctime_ns)


@functools.cache
def _sha256_of_version(file: Path, size: int, changed: int) -> bytes:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
