"""What `client_ray.load` returns, on runs with exact posteriors."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import client_ray
from client_ray.runs.folder import RunFolder
from client_ray.terminal.ending import show_results
from tests.finished import client_ray_says, learn_into, worst_cm68
from tests.released.folders import released_run, toy_posterior

ANGLE = """
likelihood:
  angle: 'lambda phi, x: 100 * (np.cos(phi - 0.1) - 1) - x**2 / 2'
params:
  phi: {prior: [0, 6.283185307179586], periodic: true, ref: [0.2, 0.05]}
  x: {prior: [-9, 9], ref: [0, 1]}
"""


@pytest.fixture
def result(tmp_path):
    return client_ray.load(released_run("finished", tmp_path))


def test_it_knows_its_run_and_can_be_pickled(result, tmp_path):
    assert result.converged and result.path == tmp_path / "finished"
    stored = json.loads((result.path / "summary.json").read_text())
    assert result.summary.theory_calls == stored["theory_calls"]
    assert pickle.loads(pickle.dumps(result)).log_prior([0.7, 1, 0]) == result.log_prior(
        [0.7, 1, 0]
    )


def test_samples_are_getdists_also_under_another_prior(result):
    samples, exact = result.samples(), toy_posterior()
    assert worst_cm68(samples.samples[:, :3], exact) < 0.08
    assert samples.getInlineLatex("mass", limit=2).startswith(r"m_\nu < 1.")
    assert samples.paramNames.parWithName("age").isDerived
    changed = result.samples(5000, prior={"mass": {"min": 1, "max": 6}})
    assert changed.ranges.getLower("mass") == 1
    assert worst_cm68(changed.samples[:, :3], exact[exact[:, 1] > 1]) < 0.08


def test_the_best_fit_has_each_likelihoods_chi2(result, capsys):
    # Every term of toy.yaml is least at this point.
    expected = {"h": 0.7, "mass": 0, "offset": 0, "H0": 70, "chi2__toy.Ruler": 0, "chi2__decay": 0}
    best = result.best_fit()
    assert {name: best[name] for name in expected} == pytest.approx(expected, abs=0.03)
    show_results(RunFolder(result.path), kept=False)
    said = capsys.readouterr().out
    assert "χ² at the best fit: " in said and "(toy.Ruler " in said and "< 1." in said
    assert said.index("mass") < said.index("H0") < said.index("offset")


def test_a_profile_has_its_intervals(result):
    # At offset 0, with the mass at its bound, χ² is (50² / (1 + 1/4) + 20²) (h − 0.7)².
    (_, high), *others = result.profile("h").intervals(1)
    assert not others and high == pytest.approx(0.7 + 2400**-0.5, abs=5e-4)


def test_results_of_an_unconverged_run_warn_their_caller(tmp_path):
    result = client_ray.load(released_run("paper", tmp_path))
    with pytest.warns(RuntimeWarning, match="not converged") as caught:
        result.samples()
    assert not result.converged and caught[0].filename == __file__


@pytest.mark.parametrize(
    "arguments", [{"count": 5}, {"sampler": "nuts"}, {"temperature": 0}, {"prior": {"H": [0, 1]}}]
)
def test_a_bad_request_for_samples_is_refused(result, arguments):
    with pytest.raises(client_ray.InputError):
        result.samples(**arguments)


@pytest.mark.slow
def test_a_periodic_parameter_wraps_wherever_it_is_shown(tmp_path, capsys):
    (tmp_path / "angle.yaml").write_text(ANGLE)
    run = learn_into(tmp_path / "run", tmp_path / "angle.yaml")
    exact = stats.vonmises(100, 0.1)

    def assert_interval(line, levels):
        words = line.replace("<", " ").replace(">", " ").split()
        last = len(words) - 1 - words[::-1].index("to")
        found = [float(words[last - 1]), float(words[last + 1])]
        assert found == pytest.approx(exact.ppf(levels), abs=0.015)

    show_results(RunFolder(run))
    texts = capsys.readouterr().out, client_ray_says("sample", run)
    page = (run / "report.html").read_text().partition(">phi<")[2].partition("</tr>")[0]
    for line in (*(text.partition("phi")[2].splitlines()[0] for text in texts), page):
        assert_interval(line, [0.025, 0.975])
    profile = client_ray_says("profile", run, "phi")
    assert_interval(profile.partition("95.4%")[2].splitlines()[0], [0.023, 0.977])
    assert "bound" not in profile and ", and" not in profile
    assert client_ray.load(run).samples().std("phi") == pytest.approx(0.1, rel=0.05)

    rows = [np.ones(9000), np.ones(9000), exact.rvs(9000, random_state=0) % (2 * np.pi)]
    np.savetxt(tmp_path / "old.1.txt", np.transpose(rows), header="weight minuslogpost phi")
    client_ray_says("compare", run, tmp_path / "old")
    comparison = json.loads((run / "comparison.json").read_text())["parameters"]["phi"]
    assert comparison["cm68"] < 0.08 and abs(comparison["shift"]) < 0.08
