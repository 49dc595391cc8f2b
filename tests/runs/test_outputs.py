import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.problem import Evaluation
from client_ray.runs.contents import remove_run
from client_ray.runs.folder import RunFolder
from client_ray.runs.table import Request
from client_ray.settings import Settings
from client_ray.space.parameters import Parameter, Space

SPACE = Space(parameters=(Parameter(name="a", centre=0, width=1),))
OUTPUTS = {"Cl/tt": np.arange(5.0), "../file": np.eye(2), "σ8": np.array(0.8)}


def store(folder, call, outputs):
    request = Request(call, np.zeros((1, 1)), "learn", 1)
    folder.evaluations.append(request, 0, Evaluation(-1.0, outputs=outputs))


def test_outputs_come_back_under_any_names_and_go_with_the_run(tmp_path):
    folder = RunFolder.create(tmp_path / "run", SPACE, Settings())
    for call in (-3, 7):
        store(folder, call, OUTPUTS)
    outputs = RunFolder(folder.path).evaluations.outputs
    assert outputs.calls() == {-3, 7}
    np.testing.assert_equal(outputs.read(-3), OUTPUTS)
    folder.evaluations.flush()
    remove_run(folder.path)
    assert not list(folder.path.iterdir())


def test_a_call_does_not_inherit_the_outputs_of_an_attempt_that_died(tmp_path):
    folder = RunFolder.create(tmp_path, SPACE, Settings())
    folder.evaluations.outputs.write(7, OUTPUTS)
    store(folder, 7, None)
    assert folder.evaluations.outputs.calls() == set()


def test_a_damaged_file_is_named(tmp_path):
    folder = RunFolder.create(tmp_path, SPACE, Settings())
    store(folder, 7, OUTPUTS)
    (tmp_path / "outputs" / "call-00007.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"call-00007\.npz is damaged"):
        folder.evaluations.outputs.read(7)
