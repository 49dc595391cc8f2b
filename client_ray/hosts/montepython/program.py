"""Import a MontePython checkout, and set up its likelihoods in a scratch folder."""

import contextlib
import importlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from client_ray.hosts.montepython import old_libraries

_MODULES = {"data", "io_mp", "likelihoods", "montepython", "parser_mp", "prior", "sampler"}
_MAY_WRITE_FIDUCIAL = re.compile(rb"fiducial_file|return\s+1j")


class MontePython:
    """Its modules import each other by bare names, so a process holds one checkout at a time."""

    def __init__(self, paths: dict[str, str], experiments: list[str]) -> None:
        self.paths = paths
        own = Path(paths["MontePython"])
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__file__", None) if name.split(".")[0] in _MODULES else None
            if file and not Path(file).is_relative_to(own):
                del sys.modules[name]
        sys.path[:0] = [str(own), paths["root"]]
        old_libraries.restore_names()
        self.sampler = importlib.import_module("sampler")
        self.fiducial_written = importlib.import_module("io_mp").FiducialModelWritten
        for name in ("montepython.likelihood_class", *(f"likelihoods.{e}" for e in experiments)):
            with contextlib.suppress(ImportError):  # MontePython reports that, with advice.
                old_libraries.accept_single_arrays(importlib.import_module(name))

    def load_data(self, statements: str, is_log: bool, scratch: Path) -> Any:
        """MontePython's `Data`, with its likelihoods. It writes only under `scratch`."""
        scratch.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="montepython-", dir=scratch))
        # With a log.param in its output folder, MontePython leaves the .data files aside.
        param = folder / ("log.param" if is_log else "input.param")
        path_lines = [f"data.path[{key!r}] = {value!r}" for key, value in self.paths.items()]
        param.write_text("\n".join(["# client-ray", *path_lines, statements, ""]), "utf-8")
        arguments = ["run", "-p", str(param), "-o", str(folder), "--silent"]
        with _without_mpi():
            parser = importlib.import_module("parser_mp").create_parser()
            command_line = parser.safe_parse_args(arguments)
            return importlib.import_module("data").Data(command_line, dict(self.paths))

    def may_write_fiducial(self, experiment: str) -> bool:
        folder = Path(self.paths["MontePython"], "likelihoods", experiment)
        files = [*folder.glob("*.py"), *folder.glob("*.data")]
        return any(_MAY_WRITE_FIDUCIAL.search(file.read_bytes()) for file in files)

    def locked(self) -> contextlib.AbstractContextManager[object]:
        """One process at a time, among all that can write a fiducial file in this checkout."""
        if not os.access(self.paths["data"], os.W_OK):
            return contextlib.nullcontext()
        return FileLock(Path(self.paths["data"], ".client-ray.lock"), mode=0o666)


@contextlib.contextmanager
def _without_mpi() -> Iterator[None]:
    """MontePython starts MPI if it can import it, which outside `mpirun` may end the process."""
    if "mpi4py" in sys.modules:
        yield
        return
    sys.modules["mpi4py"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["mpi4py"]
