import io
import pickle
import sys
import zipfile

import pytest

from client_ray.cluster import recipe
from client_ray.cluster.messages import Order
from client_ray.cluster.recipe import Recipe
from client_ray.cluster.submit import parcel, release
from client_ray.errors import InputError, RunError
from client_ray.hosts.function import function_spec
from client_ray.hosts.inputs import read_input
from client_ray.runs.contents import run_files
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.settings import resolve_settings
from tests.cluster.support import SPACE

BANANA = read_input("banana").spec


def test_a_run_travels_to_the_head_and_only_what_changed_comes_back(tmp_path):
    earlier = RunFolder.create(tmp_path / "earlier", SPACE, resolve_settings({"seed": 5}))
    folder = RunFolder.create(tmp_path / "run", SPACE, resolve_settings({}))
    sent = Order(folder.path, BANANA, Recipe.of(BANANA), folder.settings, False, reuse=earlier.path)
    parcel.pack_order(pickle.loads(pickle.dumps(sent)), there := io.BytesIO())
    order = parcel.unpack_order(there, tmp_path / "head")
    assert order.reuse.is_relative_to(tmp_path / "head")
    assert RunFolder(order.reuse).settings.seed == 5
    assert len(run_files(order.folder)) == len(run_files(folder.path))

    RunFolder(order.folder).write_summary(Summary(iterations=9))
    parcel.pack_results(tmp_path / "head", parcel.digests(folder.path), back := io.BytesIO())
    assert parcel.open_results(back).namelist() == ["summary.json"]
    with pytest.raises(RunError, match="damaged"):
        parcel.open_results(io.BytesIO(back.getvalue()[:-30]))


def test_a_file_that_is_no_part_of_a_run_is_not_taken():
    with zipfile.ZipFile(back := io.BytesIO(), "w") as archive:
        archive.writestr("notes.txt", "")
    with pytest.raises(RunError, match="no file of a run"):
        parcel.open_results(back)


def test_a_head_with_other_code_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(release, "_PACKAGE", tmp_path)
    (tmp_path / "loop.py").write_text("steps = 1")
    sent = release.source_digest()
    (tmp_path / "loop.pyc").write_text("compiled here")
    release.refuse_other_source(sent)
    (tmp_path / "loop.py").write_text("steps = 2")
    with pytest.raises(InputError, match="`ray up` again"):
        release.refuse_other_source(sent)


def test_only_a_pickled_function_needs_the_same_python(tmp_path, monkeypatch):
    function = Recipe.of(function_spec(lambda x: -(x**2), {"x": (-1, 1)}))
    text = Recipe.of(BANANA)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(recipe, "_PYTHON", "3.99")
    assert text.build(tmp_path).space.dimension > 1
    with pytest.raises(InputError, match=rf"Python 3\.{sys.version_info.minor}, .* Python 3\.99"):
        function.build(tmp_path)
