"""A Cobaya grid file as one input for each job. Cobaya's own code expands it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from cobaya.grid_tools import batchjob, gridconfig
from cobaya.input import merge_info
from cobaya.tools import str_to_list

from client_ray.errors import InputError
from client_ray.hosts.places import Places
from client_ray.hosts.problem import describe
from client_ray.hosts.quiet import silenced
from client_ray.space.workspace import Site

Info = dict[str, Any]


def expand(path: Path, content: Info | None, places: Places) -> dict[str, Info]:
    """Each job's input under Cobaya's name for it. A grid in Python has no `content`."""
    path = path.absolute()
    try:
        try:
            return _expanded(path, content, Site(places.working, (places.working, path.parent)))
        except FileNotFoundError:  # The files that it names may lie beside it.
            return _expanded(path, content, Site(path.parent, (places.working, path.parent)))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cobaya cannot expand this grid. {describe(error)}") from None


def _expanded(path: Path, content: Info | None, site: Site) -> dict[str, Info]:
    with site.entered(), silenced(), _in_memory() as written:
        settings = dict(content or vars(gridconfig.import_from_path(str(path))))
        if not isinstance(settings.get("groups"), dict):
            raise InputError(
                "a Python file is read as a Cobaya grid, but this one defines no `groups`. "
                "To learn a function, call `client_ray.run`."
            )
        # Cobaya insists on a sampler, and would look for covariances that `auto` finds later.
        given = settings.get("defaults") or []
        defaults = [
            {"sampler": {"evaluate": None}},
            *([given] if isinstance(given, dict | str) else given),
        ]
        batch = gridconfig.makeGrid(
            ".", str(path), settings | {"defaults": defaults, "cov_dir": ""}
        )
    jobs = {}
    for item in batch.items(wantSubItems=False):
        jobs[item.name] = written[item.yaml_file()]
        for other in item.importanceJobs():
            if other.name in batch.skip:
                continue
            if other.yaml_file() not in written:
                raise InputError(
                    f"{other.name} is a filter of chains, which is no posterior to learn."
                )
            jobs[other.name] = _reweighted(jobs[item.name], written[other.yaml_file()]["post"])
    return jobs


@contextlib.contextmanager
def _in_memory() -> Iterator[dict[str, Info]]:
    """Cobaya's inputs by file name. As files they would lose their functions and objects."""
    written: dict[str, Info] = {}
    with (
        patch.object(
            gridconfig, "yaml_dump_file", lambda name, info, **_: written.update({name: info})
        ),
        patch.object(batchjob.BatchJob, "make_directories"),
        patch.object(batchjob.BatchJob, "save"),
        patch.object(batchjob.JobItem, "makeChainPath"),
    ):
        yield written


def _reweighted(parent: Info, post: Info) -> Info:
    """The posterior at which importance sampling aims."""
    info = dict(parent)
    for block, removed in (post.get("remove") or {}).items():
        names = str_to_list(removed)
        info[block] = {name: one for name, one in info.get(block, {}).items() if name not in names}
    return merge_info(info, post.get("add") or {})
