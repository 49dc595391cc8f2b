"""What a referee asks for is in the report."""

import html
import re
from importlib import metadata

import pytest

from client_ray.hosts.ingredients import ingredients
from client_ray.hosts.spec import ProblemSpec
from client_ray.runs.records import Method, Summary
from client_ray.space.parameters import Derived
from tests.finished import box_space, client_ray_says
from tests.report.runs import begun_run

INPUT = {
    "theory": {"classy": {"extra_args": {"N_ur": 3.1}}},
    "likelihood": {"H0.riess2020": {"H0_std": 1.7}, "mine": "lambda gain: -gain"},
    "params": {
        "H0": {"prior": {"min": 50, "max": 90}},
        "omega_b": {"prior": {"dist": "norm", "loc": 0.0222, "scale": 0.0005}},
        "omega_cdm": 0.11,
        "gain": {"prior": {"min": 0, "max": 1}},
    },
    "prior": {"cut": "lambda H0: 0 if H0 < 80 else -np.inf"},
}


def test_the_report_has_the_data_the_theory_the_priors_and_their_references(tmp_path):
    pytest.importorskip("classy")
    folder = begun_run(tmp_path / "run", INPUT)
    method = Method(learns="outputs")
    folder.write_summary(Summary(converged=True, theory_calls=57, error=0.0312, method=method))
    client_ray_says("report", folder.path)
    page = html.unescape((folder.path / "report.html").read_text())
    code = f"CLASS {metadata.version('classy')}"
    for phrase in (code, "N_ur = 3.1", "H0_std = 1.7", "uniform on [50, 90]", "0.0222 ± 0.0005"):
        assert phrase in page
    assert "0 if H0 < 80" in page and re.search(r"omega_cdm</td><td>0\.11<", page)
    assert "No reference is known for mine." in page

    tex, bib = ((folder.path / name).read_text() for name in ("methods.tex", "references.bib"))
    assert rf"{code}~\cite{{Blas:2011rf}}" in tex and "called 57 times" in tex
    assert r"accurate to 0.032$\sigma$" in tex
    for eprint in ("2012.08534", "1104.2933", "2005.05290", "2512.17509", "1910.13970"):
        assert eprint in bib


@pytest.mark.parametrize(
    ("kind", "facts", "data", "theory"),
    [
        (
            "cobaya",
            {"likelihood.sn": "used", "likelihood.sn.x": "used", "likelihood.sn.x.cut": "2"},
            {"sn": {}, "sn.x": {"cut": "2"}},
            {},
        ),
        (
            "montepython",
            {"experiments.sn": "used", "sn.cut": "2", "cosmo_arguments.N_ur": "2"},
            {"sn": {"cut": "2"}},
            {"classy": {"N_ur": "2"}},
        ),
        (
            "cosmosis",
            {"module 1": "camb", "[camb].mode": "all"},
            {"sn": {}},
            {"camb": {"mode": "all"}},
        ),
    ],
)
def test_every_host_s_input_is_told_in_the_same_terms(kind, facts, data, theory):
    spec = ProblemSpec(kind=kind, source="input", likelihood_facts=facts)
    found = ingredients(spec, box_space([(0, 1)], derived=(Derived(name="chi2__sn"),)))
    assert (found.data, found.theory) == (data, theory)
