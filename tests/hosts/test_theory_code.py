"""The theory code that was named is the one that is loaded, and a change in it is noticed."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from client_ray.errors import InputError
from client_ray.hosts.inputs import read_input
from client_ray.hosts.sameness import theory_differences
from client_ray.hosts.spec import ProblemSpec
from client_ray.hosts.theory_code import TheoryCode, importable

CAMB = """
theory:
  camb: {%s}
likelihood:
  age: {external: "lambda _self: -_self.provider.get_param('age')", requires: [age]}
params:
  H0: {prior: [60, 80]}
"""
TOY_THEORY = """
from cobaya.theory import Theory

class Toy(Theory):
    precision = 1
    def get_allow_agnostic(self):
        return True
    def calculate(self, state, want_derived=True, **inputs):
        state["total"] = sum(inputs.values())
    def get_total(self):
        return self.current_state["total"]
"""
TOY = """
theory:
  toy_theory.Toy: {precision: 2}
likelihood:
  data: {external: "lambda _self, gain, shift: -gain * _self.provider.get_total()", requires: total}
params:
  log_a: {prior: [0, 1], drop: true}
  a: "lambda log_a: 10**log_a"
  b: 3
  gain: {prior: [1, 2]}
  shift: 0
"""


@pytest.fixture
def own_camb(write):
    """A source folder of CAMB with its build, in which the age of the universe is doubled."""
    folder = write("own/CAMB/fortran/camb.f90", "! doubled").parents[1]
    ignore = shutil.ignore_patterns("tests", "__pycache__")
    shutil.copytree(importable("camb"), folder / "camb", ignore=ignore, copy_function=shutil.copy)
    for libraries in importable("camb").parent.glob("camb.libs"):
        (folder / libraries.name).symlink_to(libraries)
    with (folder / "camb" / "results.py").open("a") as file:
        file.write(
            "\n_derived = CAMBdata.get_derived_params\nCAMBdata.get_derived_params = "
            "lambda self: _derived(self) | {'age': 2 * _derived(self)['age']}\n"
        )
    return folder


def in_a_new_process(spec, write):
    write("spec.json", spec.model_dump_json())
    program = (
        "from client_ray.hosts.spec import ProblemSpec;"
        "spec = ProblemSpec.model_validate_json(open('spec.json').read());"
        "from client_ray.hosts.formats import build_problem;"
        "print(build_problem(spec, 'scratch').evaluate([70.0]).log_likelihood)"
    )
    return float(subprocess.check_output([sys.executable, "-c", program], text=True))


def test_a_camb_first_on_the_readers_import_path_is_loaded_by_evaluators(
    own_camb, write, load, monkeypatch
):
    path = write("in.yaml", CAMB % "")
    stock = load(path).evaluate([70.0]).log_likelihood
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "camb")
        patch.syspath_prepend(own_camb)
        spec = read_input(path).spec
    assert in_a_new_process(spec, write) == pytest.approx(2 * stock)
    shutil.rmtree(own_camb)
    with pytest.raises(InputError, match="CAMB is release .* Install that CAMB on every node"):
        load(spec)


def test_an_uncompiled_camb_is_refused_where_cobaya_would_take_another(own_camb, write, load):
    (own_camb / "camb" / "camblib.so").unlink()
    with pytest.raises(InputError, match="Could not find CAMB.*own/CAMB"):
        load(write("named.yaml", CAMB % "path: own/CAMB"))
    packages = own_camb.parent.rename(write("packages/README", "").with_name("code")).parent
    with pytest.raises(InputError, match="could not load the CAMB in .*code/CAMB, and took"):
        load(write("in.yaml", CAMB % ""), packages_path=packages)
    problem = load(write("in.yaml", CAMB % "path: global"), packages_path=packages)
    assert problem.evaluate([70.0]).status == "ok"


@pytest.mark.parametrize("code", ["camb", "classy"])
def test_no_code_stands_in_for_one_whose_path_is_gone(write, load, code):
    text = (CAMB % "path: gone/own").replace("camb", code)
    with pytest.raises(InputError, match="gone/own"):
        load(write("in.yaml", text))


def test_a_node_with_another_release_is_refused(write, load):
    spec = read_input(write("in.yaml", CAMB % "")).spec
    older = spec.theory_codes[0].model_copy(update={"release": "1.3.5", "build": "0" * 12})
    with pytest.raises(InputError, match="but the input was read with release 1.3.5"):
        load(spec.model_copy(update={"theory_codes": (older,)}))


def test_a_source_that_was_edited_but_not_compiled_is_refused(own_camb, monkeypatch):
    monkeypatch.delitem(sys.modules, "camb", raising=False)
    monkeypatch.syspath_prepend(own_camb)
    TheoryCode.find("camb").confirm_loaded()
    os.utime(own_camb / "camb" / "camblib.so", (0, 0))
    with pytest.raises(InputError, match="camb.f90 is newer than the CAMB that was compiled"):
        TheoryCode.find("camb").confirm_loaded()


def test_builds_from_one_commit_of_a_repository_are_the_same_code(write, monkeypatch):
    def installed(machine, commit):
        write(f"{machine}/solver/__init__.py", "")
        write(f"{machine}/solver/fast.so", machine)
        write(f"{machine}/solver-1.dist-info/METADATA", "Name: solver\nVersion: 1")
        origin = {"url": "ssh://localhost/solver", "vcs_info": {"commit_id": commit}}
        file = write(f"{machine}/solver-1.dist-info/direct_url.json", json.dumps(origin))
        monkeypatch.syspath_prepend(file.parents[1])
        return TheoryCode.find("solver")

    laptop = installed("laptop", "a1")
    assert not laptop.differs_from(installed("node", "a1"))
    assert laptop.differs_from(installed("other", "b2"))


def test_a_new_build_is_a_change_unless_its_sources_are_the_same(own_camb, write):
    packages = write("packages/code/README", "").parents[1]
    folder = own_camb.rename(packages / "code" / "CAMB")
    first = read_input(write("in.yaml", CAMB % ""), packages_path=packages).spec

    def recompile():
        with (folder / "camb" / "camblib.so").open("ab") as library:
            library.write(b"\0")
        os.utime(folder / "fortran" / "camb.f90", (0, 0))

    recompile()
    assert first.likelihood_differences(first.as_of_now()) == []
    (folder / "fortran" / "camb.f90").write_text("! tripled")
    recompile()
    (difference,) = first.likelihood_differences(first.as_of_now())
    assert difference.startswith("CAMB: build ")
    assert first.theory_differences(first.as_of_now(), ["theory.camb"]) == [difference]

    released = first.model_dump(exclude={"theory_codes", "theory_files"})
    assert ProblemSpec(**released).likelihood_differences(first.as_of_now()) == []


def test_an_installed_package_is_a_release_until_it_is_edited(tmp_path, monkeypatch):
    installed = importable("camb")
    for folder in (installed, *installed.parent.glob("camb-*.dist-info")):
        shutil.copytree(folder, tmp_path / folder.name)
    stock = TheoryCode.find("camb")
    monkeypatch.delitem(sys.modules, "camb", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    copy = TheoryCode.find("camb")
    assert copy.package != stock.package and copy.release == stock.release != ""
    (tmp_path / "camb" / "constants.py").write_text("c = 3e8")
    assert TheoryCode.find("camb").differs_from(stock)


@pytest.mark.parametrize(
    ("old", "new", "before_loading", "after_loading"),
    [
        ("-gain *", "-2 * gain *", [], []),
        ("shift: 0", "shift: {prior: [0, 1]}", [], []),
        ("[0, 1], drop", "[0, 2], ref: 1, drop", [], []),
        ("precision: 2", "precision: 3", ["theory.toy_theory.Toy.precision: 2 -> 3"], None),
        ("b: 3", "b: 4", ["params.b: 3 -> 4"], None),
        ("b: 3", "b: [3, 4]", [], []),
        ("10**", "2**", ["params.a: lambda log_a: 10**log_a -> lambda log_a: 2**log_a"], None),
        ("sum(", "max(", ["the content of toy_theory.py"], None),
        ("b: 3", "b: 3\n  c: 1", [], ["params.c: enters only the new theory code"]),
    ],
)
def test_the_theory_side_alone(write, load, old, new, before_loading, after_loading):
    write("toy_theory.py", TOY_THEORY)
    first = read_input(write("in.yaml", TOY)).spec
    space = load(first).space
    write("toy_theory.py", TOY_THEORY.replace(old, new))
    second = read_input(write("in.yaml", TOY.replace(old, new))).spec
    assert theory_differences(first, space, second) == before_loading
    if after_loading is not None:
        assert theory_differences(first, space, second, load(second).space) == after_loading


def test_without_a_theory_code_nothing_is_the_same_theory(write, load):
    spec = read_input(write("in.yaml", "likelihood: {l: 'lambda x: -x'}\nparams: {x: [0, 1]}")).spec
    space = load(spec).space
    assert space.theory_keys == () and theory_differences(spec, space, spec, space)
