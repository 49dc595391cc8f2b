import numpy as np
import pytest
from getdist import loadMCSamples
from getdist.types import MargeStats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from client_ray.results.marginals import marginals_of, to_getdist
from client_ray.results.periodic import unwrap
from client_ray.results.report.limits import quoted, write_limits
from client_ray.runs.chains import read_columns, write_columns
from client_ray.space.parameters import Derived, Parameter, Space
from tests.report.latex import assert_latex_sets

COUNT = 20_000
SHARES = (np.arange(COUNT) + 0.5) / COUNT


def marginal(values, lower=-np.inf, upper=np.inf, periodic=False):
    x = Parameter(name="x", lower=lower, upper=upper, centre=0, width=1, periodic=periodic)
    return marginals_of(*unwrap(Space(parameters=(x,)), {"x": values}))[0]


def test_a_posterior_against_a_bound_has_one_sided_limits():
    half = stats.halfnorm.ppf(SHARES)
    assert quoted(marginal(half, lower=0)) == ["0.67", "< 0.99", "< 1.96"]
    assert quoted(marginal(-half, upper=0)) == ["-0.67", "> -0.99", "> -1.96"]
    assert quoted(marginal(SHARES, 0, 1))[1:] == ["no limit"] * 2
    assert quoted(marginal(stats.norm.ppf(SHARES), -9, 9))[1:] == ["-0.99 to 0.99", "-1.96 to 1.96"]


def test_a_derived_parameter_that_ends_abruptly_has_one_sided_limits():
    x = Parameter(name="x", lower=-9, upper=9, centre=0, width=1)
    space, normal = Space(parameters=(x,), derived=(Derived(name="y"),)), stats.norm.ppf(SHARES)
    limits = [
        quoted(marginals_of(space, {"x": normal, "y": y})[1])[1:]
        for y in (stats.halfnorm.ppf(SHARES), -normal)
    ]
    assert limits == [["< 0.99", "< 1.96"], ["-0.99 to 0.99", "-1.96 to 1.96"]]


def test_a_bound_at_one_and_a_half_sigma_makes_only_the_wider_limit_one_sided():
    cut = stats.truncnorm(-1.5, np.inf)
    found = marginal(cut.ppf(SHARES), lower=-1.5)
    assert found.interval(68) == pytest.approx(cut.ppf([0.16, 0.84]), abs=0.01)
    assert found.interval(95) == (None, pytest.approx(cut.ppf(0.95), abs=0.01))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(0.01, 0.99), st.floats(0.001, 0.1), st.floats(-5, 5), st.floats(0.1, 360))
def test_a_periodic_interval_is_the_same_wherever_the_range_ends(place, width, lower, period):
    values = lower + period * (stats.norm.ppf(SHARES, place, width) % 1)
    found = marginal(np.random.default_rng(0).permutation(values), lower, lower + period, True)
    expected = lower + period * stats.norm.ppf([0.025, 0.975], place, width)
    assert found.interval(95) == pytest.approx(expected, abs=0.01 * width * period)


def test_a_periodic_parameter_that_is_free_has_no_limit():
    values = np.random.default_rng(0).random(COUNT)
    assert quoted(marginal(values, 0, 1, periodic=True))[1:] == ["no limit"] * 2


def test_the_tables_hold_what_getdist_finds_in_the_chain(tmp_path):
    rng, root = np.random.default_rng(0), tmp_path / "chain"
    mass = Parameter(name="m", label=r"m_\nu", lower=0, upper=9, centre=1, width=1)
    nuisance = Parameter(name="cal", centre=0, width=1, fast=True)
    space = Space(parameters=(nuisance, mass), derived=(Derived(name="H0", label="H_0"),))
    columns = {
        "cal": rng.normal(size=COUNT),
        "m": rng.permutation(stats.halfnorm.ppf(SHARES)),
        "H0": rng.permutation(stats.norm.ppf(SHARES, 67.4, 0.5)),
    }
    write_columns(root, space, np.zeros(COUNT), columns)
    awkward = {
        "fixed": np.ones(COUNT),
        "unknown": np.full(COUNT, np.nan),
        "flag": 1.0 * (SHARES > 0.3),
        "partial": np.where(SHARES > 0.5, columns["cal"], np.nan),
    }
    write_limits(root, marginals_of(space, columns | awkward), ["Not\nconverged."])

    ours = MargeStats()
    ours.loadFromFile(f"{root}.margestats")
    assert ours.list() == ["m", "H0", "flag", "partial", "cal"]
    for theirs in loadMCSamples(str(root), no_cache=True).getMargeStats().names:
        for found, limit in zip(ours.parWithName(theirs.name).limits, theirs.limits, strict=True):
            assert found.limitTag() == limit.limitTag()
            assert [found.lower, found.upper] == pytest.approx([limit.lower, limit.upper], abs=0.02)
    table = (tmp_path / "chain.limits.tex").read_text()
    assert table.startswith("% Warning: Not converged.\n\\begin{tabular}")
    assert r"$m_\nu$ & $< 0.995$ & $< 1.96$ \\" in table and r"$H_0$ & $67.40\pm 0.50$" in table

    write_columns(root, space, np.zeros(COUNT), columns)
    assert {path.suffix for path in tmp_path.iterdir()} == {
        ".txt",
        ".paramnames",
        ".ranges",
        ".ini",
    }


def test_a_skewed_posterior_has_the_same_interval_everywhere(tmp_path):
    found = marginal(np.random.default_rng(0).permutation(stats.lognorm(0.5).ppf(SHARES)))
    write_limits(tmp_path / "chain", [found], [])
    assert quoted(found)[:2] == ["1.00", "0.61 to 1.64"]
    table = MargeStats()
    table.loadFromFile(str(tmp_path / "chain.margestats"))
    for chain in (table, to_getdist(found.space, {"x": found.values}).getMargeStats()):
        limit = chain.names[0].limits[0]
        assert (limit.lower, limit.upper) == pytest.approx(found.interval(68), abs=1e-3)
    assert "$1.00^{+0.64}_{-0.39}$" in (tmp_path / "chain.limits.tex").read_text()


def test_getdist_reads_a_chain_with_gaps_an_open_circle_and_odd_labels(tmp_path):
    x, root = np.random.default_rng(0).normal(size=2000), tmp_path / "chain"
    derived = (
        Derived(name="root"),
        Derived(name="pole"),
        Derived(name="angle", lower=-9, periodic=True, label=r"\theta\!_*"),
        Derived(name="count", label=r"N_# n"),
        Derived(name="factorial", label="n!"),
    )
    space = Space(parameters=(Parameter(name="x", centre=0, width=1),), derived=derived)
    columns = {"x": x, "root": np.where(x > 0, x, np.nan), "pole": np.append(x[1:], np.inf)}
    columns |= {"angle": x + 1, "count": x + 2, "factorial": x + 3}
    write_columns(root, space, x**2, columns)
    loaded = loadMCSamples(str(root), no_cache=True)
    assert loaded.paramNames.labels() == ["x", r"\theta{}_*", r"N_{\sharp} n", "factorial"]
    for chain in (loaded, to_getdist(space, columns)):
        assert chain.getMargeStats().parWithName("angle").mean == pytest.approx(x.mean() + 1)
    kept = read_columns(root)
    np.testing.assert_allclose(kept["root"], columns["root"], atol=1e-6)
    titles = [one.title for one in marginals_of(space, kept)]
    assert f"root (where defined: {(x > 0).mean():.1%})" in titles


LABELS = {
    r"f\,[%]": r"f\,[\%]",
    r"A&B\%": r"A\&B\%",
    "k_#": r"k_\#",
    r"\Omega_\text{m}\!h^2": r"\Omega_\textrm{m}\!h^2",
    r"\mathrm{open": "p4",
    r"a \\ b": "p5",
    r"x$ \input{notes} $": "p6",
    r"\input{notes}": "p7",
    "a_b_c": "p8",
    "x\\": "p9",
}


def odd_table(tmp_path):
    parameters = [
        Parameter(name=f"p{i}", label=label, centre=0, width=1) for i, label in enumerate(LABELS)
    ]
    space = Space(parameters=(*parameters, Parameter(name="$a&b_%", centre=0, width=1)))
    columns = dict.fromkeys(space.names, stats.norm.ppf(SHARES[::10]))
    write_limits(tmp_path / "chain", marginals_of(space, columns), ["a\nb"], converged=False)
    return (tmp_path / "chain.limits.tex").read_text()


def test_a_label_stays_in_its_cell_or_gives_way_to_the_name(tmp_path):
    cells = [line.split(" & ")[0] for line in odd_table(tmp_path).splitlines() if line[0] == "$"]
    assert cells[:-1] == [f"${label}$" for label in LABELS.values()]


def test_latex_sets_the_table(tmp_path):
    assert_latex_sets(odd_table(tmp_path), tmp_path)
