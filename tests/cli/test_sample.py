import getdist
import numpy as np
import pytest

from client_ray.runs.chains import read_columns
from client_ray.runs.folder import RunFolder
from tests.finished import client_ray_says, cut_draws, finished_run, worst_cm68


@pytest.fixture
def run(tmp_path):
    return finished_run("cut", tmp_path)


def points(root):
    columns = read_columns(root)
    return np.column_stack([columns[name] for name in "abc"])


@pytest.mark.parametrize("sampler", ["emcee", "hmc"])
def test_a_tempered_chain_is_of_the_prior_times_a_power_of_the_likelihood(run, sampler):
    before = (run / "chains/posterior.txt").read_bytes()
    said = client_ray_says("sample", run, "-n", 15_000, "--temperature", 1.5, "--sampler", sampler)
    assert "effective" in said and "Warning" not in said
    assert worst_cm68(points(run / "chains/sample_T1p5"), cut_draws(temperature=1.5)) < 0.04
    assert (run / "chains/posterior.txt").read_bytes() == before


def test_priors_are_replaced_and_added_even_on_a_derived_parameter(run, tmp_path):
    changes = ["a={min: 5e-1, max: 10}", "local=lambda twice: -(twice - 4)**2 / 2"]
    root = tmp_path / "elsewhere" / "new"
    client_ray_says("sample", run, "-n", 15_000, "-o", root, *(f"--prior={c}" for c in changes))
    a, b, _ = (exact := cut_draws()).T
    chance = (a > 0.5) * np.exp(-((2 * (a + 2 * b) - 4) ** 2) / 2)
    assert worst_cm68(points(root), exact[np.random.default_rng(0).random(len(a)) < chance]) < 0.04
    chain = getdist.loadMCSamples(str(root), no_cache=True)
    assert chain.ranges.getLower("a") == 0.5
    assert chain["twice"] == pytest.approx(2 * (chain["a"] + 2 * chain["b"]), abs=1e-3)


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("sample", "--temperature=200"),
        ("sample", "--prior=a=[-5, 10]"),
        ("sample", "--prior=far=lambda s: -((s + 80) / 0.1)**2"),
        ("evidence", "--prior=a=[-5, 10]"),
    ],
)
def test_a_distribution_that_leans_on_what_was_not_learned_is_refused(run, command, flag):
    before = set(run.rglob("*"))
    said = client_ray_says(command, run, flag, *["-n", 1000] * (command == "sample"), status=2)
    assert "reuse=DIR" in said and ("most of all in a" in said or "-5" not in flag)
    assert set(run.rglob("*")) == before


def test_a_chain_s_files_say_whether_its_run_converged(run):
    def marks(name):
        root = run / "chains" / name
        chain = getdist.loadMCSamples(str(root), no_cache=True)
        in_rows = "NOT CONVERGED" in root.with_suffix(".txt").read_text()
        return chain.properties.bool("converged"), chain.label, in_rows

    assert marks("posterior") == (True, None, False)
    folder = RunFolder(run)
    folder.write_summary(folder.read_summary().model_copy(update={"converged": False}))
    client_ray_says("sample", run, "-n", 1000)
    assert marks("sample") == (False, "NOT CONVERGED", True)
    assert r"\textbf{Not converged}" in (run / "chains/sample.limits.tex").read_text()


def test_nothing_rests_on_a_derived_parameter_that_was_not_learned(run):
    folder = RunFolder(run)
    folder.write_summary(folder.read_summary().model_copy(update={"unlearned": {"s": 0.5}}))
    for command, given in (("sample", "--prior=p=lambda s: -s"), ("profile", "s")):
        assert "could not learn s" in client_ray_says(command, run, given, status=2)


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("--temperature=nan", "positive number"),
        ("--prior=lambda a: 0", "NAME=PRIOR"),
        ("--prior=A={min: 0, max: 1}", "Did you mean 'a'"),
        ("--prior=a={min: 2, max: 1}", "reversed"),
        ("--prior=a={min: 0", "is not like"),
        ("--prior=a=[20, 30]", "outside the region"),
        ("--prior=cot=none", "Did you mean 'cut'"),
        ("--prior=p=lambda d: 0", "no parameter 'd'"),
        ("--prior=p=lambda a: (", "not valid Python"),
        ("--prior=p=lambda a: nothing(a)", "NameError"),
        ("--prior=p=lambda a: -np.inf", "no probability"),
    ],
)
def test_bad_requests_name_their_cause(run, flag, cause):
    assert cause in client_ray_says("sample", run, flag, status=2)


def test_the_run_s_own_chain_stays_at_temperature_one(run):
    root = run / "chains" / "posterior"
    assert "kept for" in client_ray_says("sample", run, "--temperature=2", "-o", root, status=2)
