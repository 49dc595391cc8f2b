"""What is read and refused without CosmoSIS itself."""

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.cosmosis.pipeline import Accesses
from client_ray.hosts.cosmosis.split import choose_cut
from client_ray.hosts.inputs import read_input
from client_ray.results.reference import read_reference


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("toy_gain toy_like", "toy_gains", "no section .toy_gains.. Did you mean 'toy_gain'"),
        ("file = toy_gain.py", "file = gain.so", r"\[toy_gain\]: the compiled module 'gain.so'"),
        ("${PWD}", "${UNSET_FOLDER}", "UNSET_FOLDER.* has a variable that is not set"),
        ("%include modules.ini", "%include gone.ini", "line 19: the included file 'gone.ini'"),
        ("[toy_setup]", "%include params.ini", "modules.ini, line 1: .* includes itself"),
        ("sampler = test", "sampler test", "line 2: 'name = value' is needed, not 'sampler test'"),
        ("[runtime]", "", r"line 1: a \[section\] is needed"),
        ("%(DATA)s", "%(DATE)s", r"\[toy_like\] table: .*'date'"),
        ("values = values.ini", "", r"needs 'values' in \[pipeline\]"),
        ("-9 0.4 9", "9 0.4 -9", "values.ini: cosmo--tilt: the bounds are reversed"),
        ("-9 0.4 9", "-9, 0.4, 9", "values.ini: cosmo--tilt: needs a value, or 'min start max'"),
        ("-9 0.4 9", "-9 0,4 9", "values.ini: cosmo--tilt: .*decimal comma, write 0.4"),
        ("gaussian 0.0 0.1", "gaussian 0.0", "priors.ini: survey--offset: needs 2 values"),
        ("gaussian 0.0 0.1", "cauchy 0 1", "none of CosmoSIS's priors"),
        ("spectrum/total", "total", "'total' must be section/name"),
    ],
)
def test_refusals_name_the_file_and_the_cause(pipeline, old, new, message):
    with pytest.raises(InputError, match=f"^params.ini[:,] .*{message}"):
        read_input(pipeline(old, new).name)


@pytest.mark.parametrize(
    ("old", "new", "likelihood", "prior"),
    [
        ("-9 0.4 9", "-9.0  0.5  9", [], []),
        ("sampler = test", "sampler = emcee", [], []),
        ("0.0 0.1", "0.0 0.2", [], ["priors.survey--offset: gaussian 0.0 0.1 -> gaussian 0.0 0.2"]),
        ("gain = 1.0", "gain = 2.0", ["params.survey--gain: 1.0 -> 2.0"], []),
        ("${TOY_PAUSE}", "2.0", ["[toy_spectrum].pause: 0.1 -> 2.0"], []),
        ("1.5 2.0", "1.5 2.1", ["the content of data/measured.txt in [toy_like]"], []),
        ("y.sum()", "y.max()", ["the content of toy_spectrum.py in [toy_spectrum]"], []),
    ],
)
def test_differences(pipeline, old, new, likelihood, prior):
    before = read_input(pipeline()).spec
    after = read_input(pipeline(old, new)).spec
    assert before.likelihood_differences(after) == likelihood
    assert before.prior_differences(after) == prior


def test_a_pipeline_is_the_same_from_another_folder_and_saved_on_windows(pipeline, monkeypatch):
    path = pipeline()
    before = read_input(path).spec
    for file in path.parent.glob("*.ini"):
        file.write_bytes(file.read_text().replace("\n", "\r\n").encode("utf-16"))
    monkeypatch.chdir(path.parents[1])
    assert read_input(path).spec == before


@pytest.mark.parametrize(
    ("seconds", "first_read", "cut"),
    [
        ([0.001, 5, 0.01, 0.01], "a - b -", 2),
        ([5, 3, 0.1], "a b c", 2),
        ([5, 0.5, 0.01], "a - b", 2),
        ([5, 0.5, 0.01], "a b -", 1),
        ([1, 5], "a b", 2),
    ],
)
def test_the_cut(seconds, first_read, cut):
    steps = [Accesses(read={("p", name)}) for name in first_read.split()]
    steps[-1].written.add(("likelihoods", "last_like"))
    assert choose_cut(np.array(seconds), steps, {("p", name) for name in "abc"}) == cut


def test_only_the_last_state_of_a_nested_run_counts(write):
    rows = "".join(f"{x}\t{2 * x}\t0\t0\t0\t{x / 100}\n" for x in [*range(100, 110), *range(30)])
    text = f"#p--a\tP--B\tprior\tlike\tpost\tweight\n#sampler=multinest\n{rows}"
    chain = read_reference(write("nested.txt", f"{text}#nsample=30\n"))
    assert chain.columns["p--b"].tolist() == list(range(2, 60, 2)) and chain.burn_in == 0
    np.testing.assert_allclose(chain.weights, np.arange(1, 30) / 100)
    with pytest.raises(InputError, match="has not finished"):
        read_reference(write("nested.txt", text))


def test_the_pre_script_runs_first_as_in_cosmosis(pipeline):
    before = read_input(pipeline()).spec
    script = "pre_script = echo 5.0 1.0 >> data/measured.txt"
    after = read_input(pipeline("sampler = test", script)).spec
    assert after.workspace != before.workspace
    with pytest.raises(InputError, match="pre_script: 'exit 3' ended with status 3"):
        read_input(pipeline("sampler = test", "pre_script = exit 3"))


@pytest.mark.parametrize("title", ["", "# From Fisher\n", "# From a Fisher\n"])
def test_a_title_names_no_columns_of_a_covariance(pipeline, write, title):
    write("c.txt", f"{title}1 0 0\n0 4 0\n0 0 9\n")
    names = read_input(pipeline(), covmat="c.txt").spec.options["covariance"]["names"]
    assert names == ["cosmo--height", "cosmo--tilt", "survey--offset"]
