"""Several runs in one table and on one page."""

import csv
import math
import re

import pytest
from scipy import stats

import client_ray
from client_ray.results.relations import Setup
from client_ray.results.report.several import report_runs
from tests.finished import client_ray_says
from tests.report.latex import assert_latex_sets
from tests.report.pages import opened
from tests.report.runs import WIDE, begun_run, normal_run

ODD = "=a_b & <i>50%"


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    home = tmp_path_factory.mktemp("grid")
    runs = {
        "base_near": normal_run(home / "1", ["near"], w=0),
        "w_near": normal_run(home / "2", ["near"]),
        ODD: normal_run(home / "3", ["far"]),
        "base_far": normal_run(home / "4", ["far"], w=0, converged=False),
        "lost": home / "5",
    }
    report_runs(runs, home / "out")
    return home / "out"


def test_the_table_has_each_run_against_its_nested_model(grid):
    base, larger, odd, unconverged, lost = table(grid / "results.csv")
    assert (larger["name"], larger["converged"], larger["theory_calls"]) == ("w_near", "True", "40")
    assert float(base["chi2"]) == pytest.approx(4, abs=0.01) and not base["delta_chi2"]
    found = [float(larger[key]) for key in ("delta_chi2", "sigma", "x.mean", "w.upper95")]
    assert found == pytest.approx([-4, 2, 1, 3.96], abs=0.05) and larger["nested"] == "base_near"
    one = math.log(math.sqrt(2 * math.pi) / 20)
    evidences = [float(row["log_evidence"]) for row in (base, larger)]
    assert evidences == pytest.approx([one - 2, 2 * one], abs=0.02)
    assert (odd["name"], odd["nested"], odd["delta_chi2"]) == (f"'{ODD}", "base_far", "")
    for row in (unconverged, lost):
        assert row["converged"] == "False" and not row["chi2"] and not row["x.mean"]


def test_tension_is_between_runs_of_one_model_on_independent_data(grid):
    (pair,) = table(grid / "tension.csv")
    assert (pair["first"], pair["parameters"]) == ("w_near", "x w")
    assert float(pair["sigma"]) == pytest.approx(stats.norm.isf(math.exp(-5 / 2) / 2), abs=0.05)


def test_latex_sets_the_table_and_the_methods(grid, tmp_path):
    tex, methods = ((grid / name).read_text() for name in ("results.tex", "methods.tex"))
    assert r"$\xi\,[\%]$" in tex and r"base\_far & \multicolumn{6}{c}{not converged}" in tex
    cited = set(",".join(re.findall(r"\\cite{(.*?)}", methods)).split(","))
    assert cited == set(re.findall(r"@\w+{(.*?),", (grid / "references.bib").read_text()))
    assert_latex_sets(tex + methods, tmp_path)


def test_the_page_shows_all_runs_and_their_contours(grid, browser):
    page = opened(browser, grid / "report.html")
    assert page.inner_text("h1") == "3 of 5 runs converged" and ODD in page.inner_text("#models")
    assert page.get_attribute("#posterior img", "alt").count(",") == 2
    assert (grid / page.get_attribute("#posterior a", "href")).read_bytes().startswith(b"%PDF")


def test_the_command_and_the_function_take_folders_and_parameters(tmp_path):
    runs = [
        normal_run(tmp_path / name / "run", [name], converged=False) for name in ("near", "far")
    ]
    assert "with -o" in client_ray_says("report", *runs, status=2)
    for more, output, cause in (
        ([tmp_path / "nowhere"], tmp_path, "no run folder"),
        (["H0"], tmp_path, "parameter 'H0'"),
        ([], runs[0], "holds a run"),
    ):
        assert cause in client_ray_says("report", *runs, *more, "-o", output, status=2)
    assert "far/run: Not converged" in client_ray_says("report", *runs, "-o", tmp_path / "out")
    rows = client_ray.report({"mine": client_ray.load(runs[0])}, tmp_path / "out")
    assert [(row["name"], row["converged"]) for row in rows] == [("mine", False)]


LIKELIHOOD = {"one": {"external": "lambda x, w=0, m=0: -(x + w + m)**2"}}
NORMAL = {"prior": {"dist": "norm", "loc": 0, "scale": 1}}


@pytest.mark.parametrize(
    ("changes", "is_nested"),
    [
        ({"params": {"x": WIDE, "w": -1, "m": 0.06}}, True),
        ({"params": {"x": WIDE, "m": 0.06}}, True),
        ({"params": {"x": WIDE, "w": 11, "m": 0.06}}, False),
        ({"params": {"x": WIDE, "w": -1, "m": 0.3}}, False),
        ({"params": {"x": NORMAL, "w": -1, "m": 0.06}}, False),
        ({"params": {"x": WIDE, "m": WIDE}}, False),
        ({"params": {"x": WIDE}, "prior": {"ladder": "lambda x: -x**2"}}, False),
        ({"params": {"x": WIDE}, "likelihood": {"one": "lambda x: -x**2"}}, False),
    ],
)
def test_a_nested_model_fixes_or_lacks_parameters_and_differs_in_nothing_else(
    changes, is_nested, tmp_path
):
    cut = {"cut": "lambda x, w: 0 if x + w < 5 else -np.inf"}
    info = {"likelihood": LIKELIHOOD, "params": {"x": WIDE, "w": WIDE, "m": 0.06}, "prior": cut}
    larger = Setup(begun_run(tmp_path / "larger", info))
    smaller = Setup(begun_run(tmp_path / "smaller", {"likelihood": LIKELIHOOD} | changes))
    assert larger.contains(smaller) == is_nested and not smaller.contains(larger)
