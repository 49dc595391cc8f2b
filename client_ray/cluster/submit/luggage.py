"""Which of the user's files are copied into the run folder and to other nodes."""

import math
import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from pathlib import Path

from client_ray.cluster.actors.likelihood_process import LikelihoodProcess
from client_ray.cluster.recipe import Recipe
from client_ray.errors import InputError
from client_ray.hosts import limits
from client_ray.hosts.carrying.gather import INSTALLED, files_under
from client_ray.hosts.opened_files import Lookout
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.timing import trial_points
from client_ray.settings import Settings
from client_ray.space.workspace import Workspace

_TRIES = 4
_LONGEST_CALL = 900.0


def with_opened_files(
    spec: ProblemSpec, settings: Settings, resumed: ProblemSpec | None = None
) -> ProblemSpec:
    """`spec` with the files that loading and one call open, in place of all that it names."""
    named, before = spec.workspace, resumed.workspace if resumed else None
    if named is None or named == before or not _has_choice(named, spec.source):
        return spec
    if before and before.folder == named.folder and all(map(os.path.isfile, before.files)):
        paths = list(map(Path, before.files))
    elif (opened := _try_out(spec, named, settings)) is not None:
        paths = [path for path in opened if str(path) in named.files or _is_own(path, spec, named)]
    else:
        return spec  # Perhaps only the nodes that evaluate have the data.
    files = _contents(paths, named)
    return spec.model_copy(update={"workspace": named.model_copy(update={"files": files})})


def list_files(*specs: ProblemSpec) -> str:
    """A sentence for the user, who may pass the run folder on; empty if no file is copied."""
    files = {name for spec in specs if spec.workspace for name in spec.workspace.files}
    if not files:
        return ""
    here, paths = Path.cwd(), sorted(map(Path, files))
    names = [str(path.relative_to(here) if path.is_relative_to(here) else path) for path in paths]
    return f"Copied with the input, into the run folder and to any cluster: {', '.join(names)}"


def _has_choice(named: Workspace, source: str) -> bool:
    """A call is spared where there is no local code, or one module and nothing for it to open."""
    if len(named.files) != 1 or not next(iter(named.files)).endswith(".py"):
        return bool(named.files)
    known = {*named.files, os.path.realpath(source)}
    folders = map(Path, {named.folder, *named.module_folders})
    return any(str(path) not in known for folder in folders for path in files_under(folder))


def _try_out(spec: ProblemSpec, named: Workspace, settings: Settings) -> list[Path] | None:
    """What is opened until a call has worked; None if none does."""
    print("Calling the likelihood once, to see which files it opens.", file=sys.stderr, flush=True)
    with tempfile.TemporaryDirectory(prefix="client-ray-") as scratch, suppress(InputError):
        lookout = Lookout(named, Path(scratch))
        recipe = Recipe.calling(partial(lookout.build, spec))
        with closing(LikelihoodProcess(recipe, Path(scratch), {}, math.inf)) as truth:
            truth.timeout = settings.timeout or _LONGEST_CALL
            space = truth.start()[0]
            for point in islice(trial_points(space), _TRIES):
                if truth.evaluate(point).status == "ok":
                    return lookout.opened()
    return None


def _is_own(path: Path, spec: ProblemSpec, named: Workspace) -> bool:
    """Whether a file that no text names lies with the user's code, and not with a program."""
    programs = [code.package for code in spec.theory_codes] + [spec.options.get("packages_path")]
    if INSTALLED.intersection(path.parts) or any(path.is_relative_to(p) for p in programs if p):
        return False
    return any(
        path.is_relative_to(folder) and "/." not in f"/{path.relative_to(folder)}"
        for folder in (named.folder, *named.module_folders)
    )


def _contents(paths: Iterable[Path], named: Workspace) -> dict[str, bytes]:
    files, room = {}, limits.MAX_CARRIED_BYTES
    for path in paths:
        if path.is_file() and path.stat().st_size <= min(room, limits.MAX_CARRIED_FILE_BYTES):
            files[str(path)] = content = named.files.get(str(path)) or path.read_bytes()
            room -= len(content)
    return files
