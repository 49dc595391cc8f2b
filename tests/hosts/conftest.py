import itertools
import textwrap

import pytest

from client_ray.hosts.formats import build_problem
from client_ray.hosts.inputs import read_input
from client_ray.hosts.spec import ProblemSpec


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file under the working folder, which is empty at first."""
    working = tmp_path / "work"
    working.mkdir()
    monkeypatch.chdir(working)

    def write(name, text):
        path = working / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return path

    return write


@pytest.fixture
def load(tmp_path):
    """Builds an input's Problem as an Evaluator would, from a spec that has been JSON."""
    numbers = itertools.count()

    def load(source, **paths):
        spec = source if isinstance(source, ProblemSpec) else read_input(source, **paths).spec
        stored = ProblemSpec.model_validate_json(spec.model_dump_json())
        return build_problem(stored, tmp_path / f"scratch{next(numbers)}")

    return load
