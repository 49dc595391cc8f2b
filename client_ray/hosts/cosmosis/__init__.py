"""CosmoSIS pipelines, with the meaning that CosmoSIS gives them."""

import re
from pathlib import Path

from client_ray.hosts.places import Places
from client_ray.hosts.problem import Problem
from client_ray.hosts.spec import Input, ProblemSpec
from client_ray.hosts.text import read_text


def recognises(path: Path) -> bool:
    if path.suffix.lower() in (".ini", ".yaml", ".yml"):
        return path.suffix.lower() == ".ini"
    return re.search(r"^\[pipeline\]", read_text(path), re.MULTILINE) is not None


def read(path: Path, places: Places) -> Input:
    from client_ray.hosts.cosmosis.reader import cosmosis_spec

    return Input(path.stem, cosmosis_spec(path, places))


def measure(spec: ProblemSpec, earlier: ProblemSpec | None) -> ProblemSpec:
    from client_ray.hosts.cosmosis.timing import with_split

    return with_split(spec, earlier)


def build(spec: ProblemSpec, scratch: Path) -> Problem:
    from client_ray.hosts.cosmosis import problem

    return problem.build(spec, scratch)
