import subprocess
import sys

import numpy as np
import pytest

from client_ray.hosts.problem import Evaluation
from client_ray.results.report import write_report
from client_ray.results.report.failures import causes
from client_ray.results.report.overview import Overview
from client_ray.results.report.triangle import choose_parameters
from client_ray.runs.chains import write_chain
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Criterion, Summary
from client_ray.runs.table import Request
from client_ray.settings import Settings
from client_ray.space.parameters import Derived, Parameter, Space
from tests.finished import client_ray_says, cut_draws, finished_run
from tests.report.pages import opened

MARKUP = "<img/src=x/onerror=document.title='run'></td><script>document.title='run'</script>"


def troubled_run(path, dimension):
    """Unconverged, with markup in every text, and failures where the last parameter is above 1."""
    rng = np.random.default_rng(0)
    names = [MARKUP, "$cost", *(f"nuisance_{i}" for i in range(2, dimension))]
    parameters = [
        Parameter(name=name, label=rf"\unknown{{{MARKUP}", centre=0, width=1, fast=index > 2)
        for index, name in enumerate(names)
    ]
    space = Space(parameters=tuple(parameters), derived=(Derived(name="fixed"),))
    folder, points = RunFolder.create(path, space, Settings()), rng.normal(size=(2000, dimension))
    outcomes = [
        Evaluation(np.nan, "error", f"{MARKUP} at {x:g}") if x > 1 else Evaluation(0.0)
        for x in points[:300, -1]
    ]
    outcomes[:20] = [Evaluation(np.nan, "timeout", "too slow")] * 20
    folder.evaluations.append_many(
        (Request(call, points[[call]], "learn", 1), 0, outcome)
        for call, outcome in enumerate(outcomes)
    )
    zeros = np.zeros(len(points))
    write_chain(folder.chain_root, space, points, zeros, zeros, {"fixed": zeros + 3})
    unmet = Criterion(name=MARKUP, value=None, limit=1, passed=False, advice=MARKUP)
    folder.write_summary(Summary(limit="max_calls", criteria=[unmet], warnings=[MARKUP]))
    return folder


def test_a_converged_run_shows_its_verdict_first_and_its_intervals(browser, tmp_path):
    run = finished_run("cut", tmp_path)
    client_ray_says("report", run, "a", "twice")
    page = opened(browser, run / "report.html")
    assert page.inner_text("body").startswith("Converged")
    cells = page.locator("#intervals tr:has(td)").first.locator("td").all_inner_texts()
    interval = [float(end) for end in cells[4].split(" to ")]
    assert interval == pytest.approx(np.quantile(cut_draws()[:, 0], [0.16, 0.84]), abs=0.06)
    assert (cells[0], float(cells[2])) == ("a", pytest.approx(1, abs=0.02))
    limit = np.quantile(cut_draws()[:, 0], 0.95)
    assert cells[5][0] == "<" and float(cells[5][1:]) == pytest.approx(limit, abs=0.08)
    assert page.inner_text("#best-fit tbody").split()[::2] == ["ridge", "Total"]
    assert page.locator("img").count() == 3
    assert page.get_attribute("#posterior img", "alt") == "Triangle plot of a, twice"


def test_with_39_parameters_and_markup_everywhere_text_stays_text(browser, tmp_path):
    page = opened(browser, write_report(Overview(troubled_run(tmp_path, 39))))
    assert page.inner_text("body").startswith("Not converged")
    assert page.locator("script").count() == 0 and page.locator("img").count() == 2
    for section in ("verdict", "intervals", "convergence", "failures"):
        assert MARKUP in page.inner_text(f"#{section}")
    shown = page.locator("#intervals td.name:visible")
    assert shown.all_inner_texts() == [MARKUP, "$cost", "nuisance_2", "fixed"]
    page.click("#intervals summary")
    assert shown.count() == 39 + 1


def test_failures_are_grouped_by_message_and_placed(tmp_path):
    folder = troubled_run(tmp_path, 4)
    errors, timeouts = causes(folder.space, folder.evaluations.table())
    assert errors.where.startswith("mostly at nuisance_3 above 1.") and " and " not in errors.where
    assert (timeouts.count, timeouts.where) == (20, "in no particular place")


def test_the_triangle_keeps_the_slow_and_the_least_gaussian_parameters():
    rng, names = np.random.default_rng(0), [f"p{i}" for i in range(20)]
    space = Space(parameters=[Parameter(name=n, centre=0, width=1, fast=n < "p4") for n in names])
    columns = {name: rng.normal(size=5000) for name in names}
    columns |= {"p2": rng.exponential(size=5000), "p15": rng.random(5000)}
    assert choose_parameters(space, columns) == [*names[4:10], "p2", "p15"]


def test_a_run_that_has_only_begun_is_reported_without_tensorflow_or_ray(tmp_path):
    RunFolder.create(
        tmp_path, Space(parameters=[Parameter(name="x", centre=0, width=1)]), Settings()
    )
    code = (
        "import sys; sys.modules.update(tensorflow=None, ray=None); import client_ray.cli.__main__"
    )
    subprocess.run([sys.executable, "-c", code, "report", tmp_path], check=True)
    assert "no chain yet" in (tmp_path / "report.html").read_text()
