"""A CLASS that is really edited and compiled. That takes a minute or two, so it is opt-in."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from client_ray.hosts.inputs import read_input

pytestmark = pytest.mark.slow

COBAYA = """
theory:
  classy: {%s}
likelihood:
  one:
params:
  h: [0.6, 0.8]
  age:
"""
MONTEPYTHON = """
data.experiments = ['hst']
data.parameters['h'] = [0.7, 0.6, 0.8, 0.01, 1, 'cosmo']
data.parameters['age'] = [0, None, None, 0, 1, 'derived']
"""


@pytest.fixture(scope="module")
def modified(tmp_path_factory):
    """The folder of a CLASS that doubles the age of the universe, and where pip installed it."""
    source = os.environ.get("CLASS_SOURCE")
    if not source:
        pytest.skip("needs the source folder of CLASS in CLASS_SOURCE")
    root = tmp_path_factory.mktemp("modified")
    folder = root / "class"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("build", "*.a", ".git"))
    file = folder / "source" / "background.c"
    text, count = re.subn(r"pba->age = ", "pba->age = 2 * ", file.read_text())
    assert count == 1
    file.write_text(text)
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", root / "site"]
    flags = dict.fromkeys(("OPTFLAG", "CFLAGS", "CXXFLAGS"), "-O0")
    subprocess.run([*install, folder], env=os.environ | flags, check=True)
    return folder, root / "site"


def age(path, first_on_path=None):
    """At h = 0.7, in a process that has loaded no CLASS yet; or the reason for a refusal."""
    program = (
        "import sys; sys.path[:0] = sys.argv[2:];"
        "from client_ray.hosts.inputs import read_input;"
        "from client_ray.hosts.formats import build_problem;"
        "problem = build_problem(read_input(sys.argv[1]).spec, 'scratch');"
        "print(problem.evaluate([0.7]).derived['age'])"
    )
    command = [sys.executable, "-c", program, path, *filter(None, [first_on_path])]
    result = subprocess.run(command, capture_output=True, text=True)
    return result.stderr if result.returncode else json.loads(result.stdout)


def test_cobaya_loads_it_and_its_build_is_recorded(modified, write, monkeypatch):
    folder, site = modified
    stock, named = write("stock.yaml", COBAYA % ""), write("in.yaml", COBAYA % f"path: {folder}")
    assert age(named) == pytest.approx(2 * age(stock))

    before = read_input(stock).spec
    monkeypatch.delitem(sys.modules, "classy", raising=False)
    monkeypatch.syspath_prepend(site)
    (difference,) = before.likelihood_differences(read_input(stock).spec)
    assert re.match("CLASS: release .* -> build ", difference)


@pytest.mark.skipif("MONTEPYTHON_PATH" not in os.environ, reason="needs MONTEPYTHON_PATH")
def test_montepython_loads_it_or_refuses(modified, write):
    folder, site = modified
    path = write("in.param", MONTEPYTHON)
    doubled = pytest.approx(2 * age(path))
    write("default.conf", f"path['cosmo'] = '{folder}'")
    assert age(path) == doubled
    away = (folder / "build").rename(folder / "away")
    try:
        assert age(path, first_on_path=site) == doubled
        assert "nothing shows that it was compiled from those sources" in age(path)
    finally:
        away.rename(folder / "build")
