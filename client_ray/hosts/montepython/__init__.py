"""MontePython's .param files, with the meaning that MontePython gives them."""

import re
from pathlib import Path

from client_ray.hosts.places import Places
from client_ray.hosts.problem import Problem
from client_ray.hosts.spec import Input, ProblemSpec
from client_ray.hosts.text import read_text


def recognises(path: Path) -> bool:
    if path.suffix.lower() in (".param", ".yaml", ".yml"):
        return path.suffix.lower() == ".param"
    return re.search(r"^\s*data\.experiments\s*=", read_text(path), re.MULTILINE) is not None


def read(path: Path, places: Places) -> Input:
    from client_ray.hosts.montepython.reader import montepython_spec

    name = path.absolute().parent.name if path.stem.lower() == "log" else path.stem
    return Input(name, montepython_spec(path, places))


def build(spec: ProblemSpec, scratch: Path) -> Problem:
    from client_ray.hosts.montepython import problem

    return problem.build(spec, scratch)
