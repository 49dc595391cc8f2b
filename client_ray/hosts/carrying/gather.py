"""Find the local modules and data files that an input names, without running any of them."""

import ast
import hashlib
import os
import re
import shlex
import shutil
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from itertools import islice
from pathlib import Path

from client_ray.hosts import limits
from client_ray.hosts.carrying.written_paths import output_paths
from client_ray.hosts.text import locate
from client_ray.space.workspace import Workspace

INSTALLED = {"site-packages", "dist-packages"}
_SAMPLE_BYTES = 1_000_000


class Gatherer:
    """Names are looked up from the working folder, and then beside the input."""

    def __init__(self, working: Path, beside: Path) -> None:
        self.working, self.beside = working.resolve(), beside.resolve()
        self.digests: dict[str, str] = {}
        """A digest of each file that was found, by a name that does not depend on its place."""
        self.written_options: set[str] = set()
        """Attributes, such as `self.log_file`, that name a file which some module writes."""
        self.imported: set[str] = set()
        """Every dotted name that was imported, and each of its beginnings."""
        self._files: dict[str, bytes] = {}
        self._module_folders = [self.working, self.beside]
        self._seen: set[Path] = set()
        self._used: set[Path] = set()

    @property
    def folder(self) -> Path:
        """Where the input's code runs: beside the input if all that it names is only there."""
        return self.beside if self._used == {self.beside} else self.working

    def afresh(self) -> "Gatherer":
        """One that looks in the same places, and has found nothing yet."""
        other = Gatherer(self.working, self.beside)
        other._module_folders = list(self._module_folders)
        return other

    def workspace(self) -> Workspace:
        return Workspace(
            folder=str(self.folder),
            module_folders=tuple(dict.fromkeys(map(str, self._module_folders))),
            files=self._files,
        )

    def find(self, name: str) -> Path | None:
        """The file or folder that `name` means, if there is one."""
        for folder in (self.working, self.beside):
            if name and (path := locate(name, folder)):
                if not os.path.isabs(os.path.expanduser(name)):
                    self._used.add(folder)
                return path
        return None

    def add_module_folder(self, folder: Path) -> None:
        self._module_folders.insert(0, folder)

    def add_data(self, path: Path, label: str) -> None:
        """Take a file, or the files of a small folder."""
        if path.is_file():
            self._add_file(path, label)
        elif not self.working.is_relative_to(path) and not self.beside.is_relative_to(path):
            files = list(islice(files_under(path), limits.MAX_CARRIED_FOLDER_FILES + 1))
            if len(files) <= limits.MAX_CARRIED_FOLDER_FILES:
                for file in files:
                    self._add_file(file, f"{label}/{file.relative_to(path)}")

    def add_command(self, text: str) -> None:
        """If `text` is a command line, as for CLASS's `external_Pk`, take the files in it."""
        with suppress(ValueError):  # It has a lone quotation mark.
            words = shlex.split(text)
            if len(words) > 1 and (shutil.which(words[0]) or "/" in words[0]):
                for word in filter(lambda word: not word.startswith(("/", "~")), words):
                    if (path := self.find(word) if "." in word else None) and path.is_file():
                        self._add_source(path, word)

    def add_module(self, dotted: str) -> None:
        """Take the local modules along `dotted`, whose last parts may be names within one."""
        parts = dotted.split(".")
        if parts[0] in sys.builtin_module_names or not all(map(str.isidentifier, parts)):
            return
        self.imported.update(".".join(parts[: end + 1]) for end in range(len(parts)))
        for folder in self._module_folders:
            if not INSTALLED.intersection(folder.parts) and self._add_from(folder, parts):
                if folder in (self.working, self.beside):
                    self._used.add(folder)
                return

    def add_code(self, source: str | bytes, module: Path | None = None) -> None:
        """Take what Python `source` imports, and the files that it names."""
        try:
            with warnings.catch_warnings(action="ignore"):
                nodes = list(ast.walk(ast.parse(source.strip())))
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return
        written = set(map(id, output_paths(nodes)))
        for node in nodes:
            match node:
                case ast.Import(names=names):
                    for alias in names:
                        self.add_module(alias.name)
                case ast.ImportFrom(module=parent, names=names, level=level):
                    for alias in names:
                        parts = [*(parent.split(".") if parent else []), alias.name]
                        if level == 0:
                            self.add_module(".".join(parts).removesuffix(".*"))
                        elif module and level <= len(module.parents):
                            self._add_from(module.parents[level - 1], parts)
                case ast.Call(
                    func=ast.Name(id="import_module") | ast.Attribute(attr="import_module"),
                    args=[ast.Constant(value=str(name)), *_],
                ):
                    self.add_module(name)
                case ast.Attribute(attr=name) if id(node) in written:
                    self.written_options.add(name)
                case ast.Constant(value=str(name)) if id(node) not in written:
                    self._add_named(name, module)
                    self.add_command(name)

    def _add_named(self, name: str, module: Path | None) -> None:
        # An absolute path in code cannot be pointed at a copy.
        if name.startswith(("/", "~")) or not name.strip("./") or len(name) > 255:
            return
        near_module = locate(name, module.parent) if module else None
        for path in (near_module, self.find(name) if Path(name).suffix else None):
            if path:
                self.add_data(path, name)

    def _add_from(self, folder: Path, parts: list[str]) -> bool:
        found = False
        for count in range(1, len(parts) + 1):
            stem = folder.joinpath(*parts[:count])
            compiled = [stem.with_name(stem.name + end) for end in EXTENSION_SUFFIXES]
            for path in (stem / "__init__.py", stem.with_suffix(".py"), *compiled):
                if os.path.isfile(path):
                    found = True
                    roots = sorted(filter(path.is_relative_to, self._module_folders))
                    root = roots[-1] if roots else folder
                    self._add_source(path, str(path.relative_to(root)))
        return found

    def _add_source(self, path: Path, label: str) -> None:
        if path in self._seen or path.is_relative_to(Path(__file__).parents[2]):
            return
        self._seen.add(path)
        self._add_file(path, label)
        source = self._files.get(str(path), b"") if path.suffix == ".py" else b""
        self.add_code(source, path)
        # Cobaya takes a class's defaults from a YAML file that is named after it.
        for defaults in sorted(path.parent.glob("*.yaml")):
            stem = re.escape(os.fsencode(defaults.stem))
            if re.search(rb"(class |file_base_name = .)" + stem + rb"\b", source):
                self._add_file(defaults, defaults.name)

    def _add_file(self, path: Path, label: str) -> None:
        try:
            size = path.stat().st_size
            if path.suffix == ".log" or (size == 0 and path.suffix != ".py"):
                return
            room = limits.MAX_CARRIED_BYTES - sum(map(len, self._files.values()))
            if size <= limits.MAX_CARRIED_FILE_BYTES:
                content = path.read_bytes()
                if size <= room:
                    self._files[str(path)] = content
            else:
                with path.open("rb") as file:
                    content = file.read(_SAMPLE_BYTES) + str(size).encode()
                    file.seek(-_SAMPLE_BYTES, os.SEEK_END)
                    content += file.read()
        except OSError:
            return
        self.digests[label] = hashlib.sha256(content).hexdigest()[:16]


def variable_notes(names: Iterable[str]) -> list[str]:
    """For environment variables that an input has taken in, since one may be a secret."""
    listed = ", ".join(f"${name}" for name in sorted(names))
    return [f"The run folder keeps the input with the value of {listed}."] if listed else []


def files_under(folder: Path) -> Iterator[Path]:
    for parent, children, names in os.walk(folder):
        if "summary.json" in names:  # A run folder is never a likelihood's data.
            children.clear()
            continue
        children[:] = sorted(name for name in children if not name.startswith((".", "__")))
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, paths)
