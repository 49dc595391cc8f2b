"""The user's folder as a problem needs it: where its code runs, and the files that travel."""

import contextlib
import importlib
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from client_ray.space.record import Record


@dataclass(frozen=True)
class Site:
    """A Workspace on this machine. `mirror` holds copies if the originals are not here."""

    folder: Path
    module_folders: tuple[Path, ...] = ()
    mirror: Path | None = None

    def path(self, original: str) -> str:
        """Where the absolute path `original` is found here."""
        if self.mirror is None:
            return original
        copy = self.mirror / original.lstrip("/")
        return str(copy) if copy.exists() else original

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Run the user's code with their working folder, and their modules importable."""
        # Last in line, so that a stray `random.py` or `camb/` hides nothing that is installed.
        added = [entry for entry in map(str, self.module_folders) if entry not in sys.path]
        sys.path += added
        try:
            with contextlib.chdir(self.folder):
                yield
        finally:
            for entry in added:
                if entry in sys.path:
                    sys.path.remove(entry)


class Workspace(Record):
    """All paths are absolute, as on the machine that read the input."""

    folder: str
    module_folders: tuple[str, ...] = ()
    files: dict[str, bytes] = {}

    def is_here(self) -> bool:
        return all(_holds(Path(name), content) for name, content in self.files.items())

    def unpack(self, scratch: Path) -> Site:
        """Use the originals if they are here and unchanged, and else copies under `scratch`."""
        if self.is_here():
            folder = Path(self.folder) if Path(self.folder).is_dir() else scratch
            folder.mkdir(parents=True, exist_ok=True)
            site = Site(folder, tuple(map(Path, self.module_folders)))
        else:
            site = self.mirrored(scratch.resolve() / "files")
        self._forget_other_modules(site)
        return site

    def mirrored(self, mirror: Path) -> Site:
        """Copies under `mirror`, each at its own absolute path."""

        def copy_of(original: str | Path) -> Path:
            return mirror / os.path.normpath(original).lstrip("/")

        folders = {Path(self.folder), *(Path(name).parent for name in self.files)}
        folders |= {parent for folder in folders for parent in folder.parents}
        for folder in sorted(folders):
            _unlink(copy_of(folder))
            copy_of(folder).mkdir(parents=True, exist_ok=True)
        for name, content in self.files.items():
            _unlink(copy_of(name))
            copy_of(name).write_bytes(content)
        # What was too large to travel is still reached, where this machine has it.
        for folder in folders:
            with contextlib.suppress(OSError):
                for entry in folder.iterdir():
                    if entry.name != "__pycache__" and not copy_of(entry).exists():
                        copy_of(entry).symlink_to(entry)
        return Site(copy_of(self.folder), tuple(map(copy_of, self.module_folders)), mirror)

    def _forget_other_modules(self, site: Site) -> None:
        """Let go of modules that another problem, or an older file, loaded under our names."""
        importlib.invalidate_caches()
        for name, content in self.files.items():
            path = Path(name)
            for folder in self.module_folders:
                if path.suffix == ".py" and path.is_relative_to(folder):
                    parts = path.relative_to(folder).with_suffix("").parts
                    module = ".".join(parts).removesuffix(".__init__")
                    version = (site.path(name), content)
                    file = getattr(sys.modules.get(module), "__file__", None) or version[0]
                    is_elsewhere = file != version[0] and not is_installed(module)
                    if is_elsewhere or _loaded.setdefault(module, version) != version:
                        _loaded[module] = version
                        sys.modules.pop(module, None)


_loaded: dict[str, tuple[str, bytes]] = {}


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _unlink(path: Path) -> None:
    """Remove a link left by an earlier unpacking, so that nothing is written through it."""
    if path.is_symlink():
        path.unlink()


def is_installed(name: str) -> bool:
    """Whether the loaded module `name` came with Python or a package, and is not the user's."""
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name.partition(".")[0] in sys.stdlib_module_names or "-packages" in file
