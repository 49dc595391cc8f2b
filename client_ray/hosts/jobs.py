"""The jobs of a grid: from Cobaya's grid files, or from several inputs of any kind."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from client_ray.errors import InputError
from client_ray.hosts import cobaya
from client_ray.hosts.formats import format_of
from client_ray.hosts.inputs import read_input
from client_ray.hosts.places import Places
from client_ray.hosts.spec import Input
from client_ray.hosts.text import locate, naming
from client_ray.hosts.yaml_file import Document

Jobs = dict[str, Input | InputError]
"""By name. One that cannot be read does not stop the others."""
_LONGEST_NAME = 200


def is_grid(sources: Sequence[str | Path]) -> bool:
    return len(sources) > 1 or any(map(_grid_file, sources))


def read_jobs(sources: Sequence[str | Path], **paths: Any) -> Jobs:
    """`paths` are those of `read_input`."""
    given_paths: dict[str, Any] = {key: Path(value) for key, value in paths.items() if value}
    places = Places(**given_paths)
    stems, jobs = [Path(source).stem for source in sources], Jobs()
    for source in sources:
        found: Jobs = {}
        if path := _grid_file(source):
            with naming(path):
                found = dict(_jobs_in(path, places))
        else:
            given = read_input(source, **paths)
            folder = f"{Path(source).absolute().parent.name}_"
            found[folder * (stems.count(Path(source).stem) > 1) + given.name] = given
        for name, job in found.items():
            if name.casefold() in map(str.casefold, jobs):
                raise InputError(f"Two jobs would share the folder {name}. Rename one.")
            if (
                name[:1] in "."
                or "/" in name
                or not name.isprintable()
                or len(name.encode()) > _LONGEST_NAME
            ):
                raise InputError(f"{source}: the job {name!r} cannot have a folder of that name.")
            jobs[name] = job
    if not jobs:
        raise InputError(f"{sources[0]}: the grid has no job.")
    return jobs


def _grid_file(source: str | Path) -> Path | None:
    path = locate(source, Path.cwd())
    if path is None or not path.is_file() or format_of(path) is not cobaya:
        return None
    if path.suffix == ".py":
        return path
    with suppress(InputError):  # Read as one input, it gets the message.
        content = cobaya.read_document(path, Places()).content
        return path if "groups" in content and "likelihood" not in content else None
    return None


def _jobs_in(path: Path, places: Places) -> Iterator[tuple[str, Input | InputError]]:
    from client_ray.hosts.cobaya.grid import expand  # Cobaya takes a second to import.

    content = None if path.suffix == ".py" else cobaya.read_document(path, places).content
    for name, info in expand(path, content, places).items():
        try:
            yield name, replace(cobaya.input_from(Document(info), path, places), name=name)
        except InputError as error:
            yield name, error
