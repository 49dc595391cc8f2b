"""What the verdict found reaches the terminal, the tables and the report."""

import numpy as np
import pytest

import client_ray
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Check, Cut, ErrorParts, ModeSearch
from client_ray.terminal.ending import show_results
from tests.finished import client_ray_says
from tests.released.folders import released_run

FINDINGS = {
    "error": 0.0314,
    "error_parts": ErrorParts(parameter="mass", surrogate=0.01, derived=0, edge=0.03, chain=0.01),
    "cut": Cut(share=0.043, status="error", reason="no <b>convergence"),
    "mode_search": ModeSearch(
        points=40, calls=40, on_model=False, nearest=7, farthest=14, chance=0.8
    ),
    "unlearned": {"age": 0.4},
}


def run_with(tmp_path, **findings):
    folder = RunFolder(released_run("finished", tmp_path))
    folder.write_summary(folder.read_summary().model_copy(update=findings))
    return folder


def test_each_finding_is_said_and_an_unlearned_parameter_has_no_figures(tmp_path, capsys):
    folder = run_with(tmp_path, **FINDINGS)
    show_results(folder)
    said, page = capsys.readouterr().out, (folder.path / "report.html").read_text()
    for text in (said, page):
        for phrase in ("0.031σ (aim 0.1σ)", "is mass, mostly from the edge of", "4.3% lies"):
            assert phrase in text
        assert "7 to 14σ" in text and "80% probability" in text and "--set scouts=160" in text
        assert "not learned" in text and "13.406 to" not in text
    assert "no <b>convergence" in said and "no &lt;b&gt;convergence" in page
    table = folder.chain_root.with_suffix(".limits.tex").read_text()
    assert "could not be learned: age" in table and "t_0" not in table and "H_0" in table
    with pytest.warns(RuntimeWarning, match="could not be learned: age"):
        client_ray.load(folder.path).samples()


def test_the_error_that_95_percent_keep_to_is_that_of_the_plotted_points(tmp_path):
    errors = np.append(np.linspace(0, 0.3, 93), [0.41, 0.421, 1, 1, 2, 2, 3])
    given = {"true_log_likelihood": [0.0] * 100, "surrogate_log_likelihood": list(errors / 2)}
    check = Check(
        draws=7, chi2_rms=0.1, chi2_q95=0.1, chi2_noise=0, efficiency=1, interval_shift=0, **given
    )
    folder = run_with(tmp_path, check=check)
    client_ray_says("report", folder.path)
    page = (folder.path / "report.html").read_text()
    assert "shows 100 points" in page and "At 95% of them the error in χ² is at most 0.43." in page


@pytest.mark.parametrize("limit, has_more", [("max_calls", True), ("require_derived", False)])
def test_only_a_number_is_said_to_need_more(limit, has_more, tmp_path):
    said = client_ray_says("status", run_with(tmp_path, converged=False, limit=limit).path)
    assert f"stopped by {limit}" in said and (f"{limit}=MORE" in said) == has_more
