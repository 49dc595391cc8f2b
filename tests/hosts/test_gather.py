import pytest

from client_ray.hosts import limits
from client_ray.hosts.carrying.gather import Gatherer


def gathered(folder, module):
    gatherer = Gatherer(folder, folder)
    gatherer.add_module(module)
    return gatherer


@pytest.mark.parametrize(
    "writing",
    [
        "open('out.txt', 'a').write(str(data))",
        "np.savetxt('out.txt', data)",
        "LOG = Path(__file__).parent / 'out.txt'\nLOG.open(mode='a+')",
        "self.log = 'out.txt'\nPath(self.log).write_text('x')",
    ],
)
def test_what_a_module_writes_is_not_its_data(write, writing):
    write("in.txt", "1")
    write("out.txt", "2")
    path = write("model.py", f"data = np.loadtxt(open('in.txt'))\n{writing}")
    assert sorted(gathered(path.parent, "model").digests) == ["in.txt", "model.py"]


def test_a_large_file_stays_behind_but_its_changes_are_seen(write):
    path = write("model.py", "open('big.txt')")
    digests = []
    for last in "01":
        write("big.txt", "x" * limits.MAX_CARRIED_FILE_BYTES + last)
        gatherer = gathered(path.parent, "model")
        assert list(gatherer.workspace().files) == [str(path)]
        digests.append(gatherer.digests["big.txt"])
    assert digests[0] != digests[1]


def test_a_mirror_reaches_what_stayed_behind_and_never_writes_through(write, tmp_path):
    path = write("model.py", "open('small.txt')")
    write("small.txt", "old")
    write("unnamed.txt", "also here")
    workspace = gathered(path.parent, "model").workspace()
    write("small.txt", "new")
    for _ in range(2):
        site = workspace.unpack(tmp_path / "scratch")
        assert (site.folder / "small.txt").read_text() == "old"
        assert (site.folder / "unnamed.txt").read_text() == "also here"
    assert (path.parent / "small.txt").read_text() == "new"
