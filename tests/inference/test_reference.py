import cobaya
import numpy as np
import pytest
from getdist import MCSamples

from client_ray.errors import InputError
from client_ray.results.comparison import compare_column, match_columns
from client_ray.results.reference import read_reference

LOG_PARAM = """#-----CLASS v3 (branch: b, hash: h)-----
data.experiments = ['x']
data.parameters['omega_b'] = [2.2, None, None, 0.02, 0.01, 'cosmo']
data.parameters['100*theta_s'] = [1.04, -1, -1, 3e-4, 1, 'cosmo']
data.parameters['A_s'] = [0, None, None, 0, 1e-9, 'derived']
"""


@pytest.fixture
def montepython_folder(tmp_path):
    (tmp_path / "log.param").write_text(LOG_PARAM)
    (tmp_path / "2026-01-01_100_.paramnames").write_text(
        "omega_b \t w\n100theta_s \t t\nA_s \t A\n"
    )
    burning, settled = (
        "1  90\t9.0e+00\t9.0e+00\t9.0e+00\t\n",
        "2  3.0\t2.2e+00\t1.0e+00\t2.1e+00\t\n",
    )
    text = burning * 30 + "# After 30 accepted steps: update proposal\n" + settled * 70
    (tmp_path / "2026-01-01_100__1.txt").write_text(text)
    (tmp_path / "2026-01-02_500__1.txt").write_text(text + "1  3.0\t2.2e")
    (tmp_path / "2026-01-02_500__2.txt").write_text("")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "rows"), [("", 140), ("2026-01-01_100_", 70), ("2026-01-01_100__1.txt", 70)]
)
def test_montepython_chains_lose_their_burn_in_and_scale_factors(montepython_folder, name, rows):
    reference = read_reference(montepython_folder / name)
    assert reference.weights.tolist() == [2] * rows
    means = {name: values.mean() for name, values in reference.columns.items()}
    assert means == pytest.approx({"omega_b": 0.022, "100theta_s": 1, "A_s": 2.1e-9}, rel=1e-9)


def test_a_log_param_is_not_run(montepython_folder):
    mark = montepython_folder / "was run"
    call = f"open({str(mark)!r}, 'w').close()"
    text = LOG_PARAM.replace("['x']", f"[{call}]").replace("[2.2, None", f"[2.2, {call}")
    log = montepython_folder / "log.param"
    log.write_text(text.replace("0.01", "1/100").replace("1e-9", "10**-9"))
    columns = read_reference(montepython_folder).columns
    assert [columns["omega_b"][0], columns["A_s"][0]] == pytest.approx([0.022, 2.1e-9], rel=1e-9)
    for scale in (call, "9**9**9"):
        log.write_text(text.replace("0.01", scale))
        with pytest.raises(InputError, match="log.param, line 3: .*written out"):
            read_reference(montepython_folder)
    assert not mark.exists()


def test_a_montepython_chain_without_its_scale_factors_is_refused(montepython_folder):
    (montepython_folder / "log.param").unlink()
    with pytest.raises(InputError, match="log.param is missing"):
        read_reference(montepython_folder / "2026-01-01_100_")


def test_getdists_properties_are_heeded(tmp_path):
    x = np.random.default_rng(0).normal(0, 2, 20_000)
    chain = MCSamples(
        samples=x, weights=np.full(len(x), 2.0), loglikes=x**2 / 8, names=["x"], temperature=4
    )
    chain.properties.params["burn_removed"] = True
    chain.saveAsText(str(tmp_path / "hot"))
    reference = read_reference(tmp_path / "hot")
    variance = np.average(reference.columns["x"] ** 2, weights=reference.weights)
    assert reference.burn_in == 0 and variance == pytest.approx(1, abs=0.05)


def test_a_tempered_chain_of_cobaya_is_cooled_once(tmp_path):
    mcmc = {"temperature": 3, "max_samples": 3000, "learn_every": 3000, "seed": 1}
    info = {
        "likelihood": {"normal": "lambda x: -x**2 / 2"},
        "params": {"x": {"prior": {"min": -20, "max": 20}, "ref": 0, "proposal": 1}},
        "sampler": {"mcmc": mcmc},
    }
    cobaya.run(info, output=str(tmp_path / "hot"))
    for suffix, skip in (("whole", 0), ("burnt", 0.3)):
        post = {"suffix": suffix, "skip": skip, "add": {"prior": {"mild": "lambda x: x / 99"}}}
        cobaya.post({"output": str(tmp_path / "hot"), "post": {**post, "thin": 10}})
    for name, burn_in in (("hot", 0.3), ("hot.post.whole", 0.3), ("hot.post.burnt", 0)):
        reference = read_reference(tmp_path / name)
        variance = np.average(reference.columns["x"] ** 2, weights=reference.weights)
        assert variance == pytest.approx(1, abs=0.2) and reference.burn_in == burn_in


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "There is no chain"),
        ("1 2 3\n", "no header of names"),
        ("# weight minuslogpost x\n1 2 3\n", "too few samples"),
        ("# weight minuslogpost x\n1 2 three\n", "cannot be read"),
        ("# weight minuslogpost x y\n1 2 3\n", "has 3 columns"),
    ],
)
def test_what_is_no_chain_is_refused(tmp_path, text, cause):
    if text:
        (tmp_path / "chain.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_reference(tmp_path / "chain")


def test_names_are_matched_across_programs_and_by_request():
    values = np.arange(10.0)
    ours = dict.fromkeys(["logA", "H0", "chi2", "n_s"], values)
    theirs = {"ln10^{10}A_s": values + 1, "hubble": values + 2, "chi2": values, "n_s": values * 0}
    matched = match_columns(ours, theirs, {"hubble": "H0"})
    assert {name: column[0] for name, column in matched.items()} == {"logA": 1, "H0": 2}


def test_the_metrics_of_a_shifted_normal_distribution_are_those_of_theory():
    rng = np.random.default_rng(0)
    found = compare_column(rng.normal(0.3, 1, 100_000), rng.normal(size=40_000), np.ones(40_000))
    assert [found.cm68, found.cm95, found.shift] == pytest.approx([0.3, 0.3 / 1.96, 0.3], abs=0.02)
    assert found.kl == pytest.approx(0.3**2 / 2, rel=0.15)
    # Each end of the interval scatters by 1.52 σ / √n, whose mean absolute value is 0.8 of that.
    assert found.cm68_noise == pytest.approx(0.8 * 1.52 / 200, rel=0.4)
