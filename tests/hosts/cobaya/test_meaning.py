"""Our prior, likelihood and derived parameters are Cobaya's own."""

import logging
import sys

import numpy as np
import pytest
from cobaya.model import get_model
from cobaya.run import run

from client_ray.errors import InputError
from client_ray.hosts.inputs import read_input


@pytest.fixture(autouse=True)
def undo_cobayas_set_up(monkeypatch):
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    monkeypatch.setattr(logging.root, "handlers", logging.root.handlers[:])
    monkeypatch.setattr(logging.root, "level", logging.root.level)


def assert_same_as_cobaya(problem, path, count=30, spread=1.5, **options):
    model, space = get_model(str(path), **options), problem.space
    assert space.names == list(model.parameterization.sampled_params())
    noise = np.random.default_rng(0).standard_normal((count, space.dimension))
    points = space.centre + spread * space.widths * noise
    log_prior = space.log_prior(points)
    np.testing.assert_allclose(log_prior, [model.logprior(point) for point in points], atol=1e-10)
    assert np.isfinite(log_prior).sum() >= count // 10 + 1
    for point in points[np.isfinite(log_prior)]:
        theirs, ours = model.logposterior(point, as_dict=True), problem.evaluate(point)
        assert ours.log_likelihood == pytest.approx(sum(theirs["loglikes"].values()), abs=1e-7)
        learned = {name: np.array([value]) for name, value in ours.derived.items()}
        columns = learned | space.computed_derived(point[None], learned)
        chi2 = {f"chi2__{name}": -2 * value for name, value in theirs["loglikes"].items()}
        assert {name: column[0] for name, column in columns.items()} == pytest.approx(
            theirs["derived"] | chi2
        )


@pytest.mark.parametrize(
    "prior",
    [
        "{min: -1, max: 2}",
        "[1e-3, 2]",
        "{max: 3}",
        "{dist: uniform, loc: 1, scale: 2}",
        "{dist: norm, loc: 1, scale: 2}",
        "{dist: truncnorm, loc: 1, scale: 2, min: 0, max: 2}",
        "{dist: truncnorm, loc: 1, scale: 2, a: 0, b: .inf}",
        "{dist: halfnorm, loc: 1, scale: 2}",
        "{dist: loguniform, a: 1e-2, b: 10}",
        "{dist: beta, a: 2, b: 0.7, min: 1, max: 3}",
        "{dist: lognorm, s: 0.5, scale: 2}",
        "{dist: cauchy, loc: 1}",
        "{dist: t, df: 1.5}",
        "{dist: expon, scale: 1e-9}",
        "{dist: triang, c: 0.2, min: -1, max: 1}",
    ],
)
def test_one_dimensional_priors(write, load, prior):
    path = write(
        "in.yaml", f"likelihood: {{l: 'lambda x: -x**2'}}\nparams: {{x: {{prior: {prior}}}}}"
    )
    assert_same_as_cobaya(load(path), path)


EVERYTHING = """
likelihood:
  first:
    external: 'lambda a, B, fixed: (-a**2 - B * fixed, {"out": a * B, "hidden": a + 1})'
    output_params: [out, hidden]
    type: mine
  second.part: {external: 'lambda angle, short: np.cos(angle) - short**2', type: [mine, other]}
params:
  a: {prior: {min: -2, max: 2}, renames: [alpha], latex: $\\alpha$}
  logB: {prior: {dist: norm, loc: 0, scale: 0.5}, drop: true}
  half: {value: 'lambda logB: np.exp(logB) / 2', derived: false}
  B: 'lambda half: 2 * half'
  fixed: 3
  shown: {value: 'lambda fixed: 2 * fixed'}
  angle: {prior: [0, 6.283185307179586], periodic: true}
  short: [-5, 5, 1, 0.5, 0.1]
  out: {min: 0, latex: o}
  later: {derived: 'lambda sooner, a: sooner - a'}
  sooner: {derived: 'lambda out, fixed: out * fixed if out > 0 else 0', min: 0.5, max: 0.6}
  from_hidden: {derived: 'lambda hidden: 2 * hidden'}
  from_chi2: {derived: 'lambda chi2__first, chi2__other: chi2__first - chi2__other'}
prior:
  cut: 'lambda a, B: 0 if a + B < 2.5 else -np.inf'
  bell: 'lambda logB, fixed, width=2: stats.norm.logpdf(logB, loc=0.1, scale=0.3) * fixed / width'
  uses_shown: 'lambda shown: -shown'
"""


def test_everything_that_params_allows(write, load):
    path = write("in.yaml", EVERYTHING)
    problem = load(path)
    assert_same_as_cobaya(problem, path, count=60)
    space = problem.space
    assert space.periodic.tolist() == [False, False, True, False]
    assert space.parameters[0].label == r"\alpha"
    assert space.learned_names == ["out", "from_hidden", "chi2__first", "chi2__second.part"]
    assert [(d.lower, d.upper) for d in space.derived if d.name == "sooner"] == [(0.5, 0.6)]


def test_the_updated_yaml_of_an_old_run(write, load):
    path = write("in.yaml", EVERYTHING + "sampler: {mcmc: {max_samples: 5}}\noutput: old/chain\n")
    run(str(path), no_mpi=True)
    before = {file: file.read_bytes() for file in (path.parent / "old").iterdir()}
    assert read_input("old/chain.updated.yaml").name == "chain"
    assert_same_as_cobaya(load("old/chain.updated.yaml"), path, count=60)
    assert {file: file.read_bytes() for file in (path.parent / "old").iterdir()} == before


def test_defaults_variables_and_what_a_class_brings(write, load, monkeypatch):
    monkeypatch.setenv("MY_CODE", "code")
    write(
        "code/brings_params/__init__.py",
        """
        from cobaya.likelihood import Likelihood

        class Mine(Likelihood):
            def logp(self, x, calibration, offset, _derived):
                return -((x * calibration - self.target - offset) ** 2)
        """,
    )
    write(
        "code/brings_params/Mine.yaml",
        """
        target: 1
        params:
          x:
          calibration: {prior: {dist: norm, loc: 1, scale: 0.1}}
          offset: {prior: {min: 0, max: 1}}
        prior: {own: 'lambda calibration: -calibration'}
        """,
    )
    write("parts/one.yaml", "x: {prior: {min: 0, max: 1}, ref: 0.9}")
    write("parts/two.yml", "x: {prior: {max: 3}}\noffset: 0.25")
    path = write(
        "in.yaml",
        """
        likelihood:
          brings_params.Mine:
            python_path: ${MY_CODE}/
            target: 2
        params: !defaults [parts/one, parts/two]
        """,
    )
    problem = load(path)
    assert problem.space.names == ["x", "calibration"] and problem.space.upper[0] == 3
    assert_same_as_cobaya(problem, path)


@pytest.mark.parametrize(
    ("options", "centre", "width"),
    [
        ("", 5, 10 / 12**0.5),
        ("ref: 2", 2, 10 / 12**0.5),
        ("ref: 2, proposal: 0.3", 2, 0.3),
        ("ref: [2, 0.1], proposal: 0.3", 2, 0.1),
        ("ref: {dist: norm, loc: 2, scale: 0.1}", 2, 0.1),
        ("ref: {dist: norm, loc: 2, scale: 0}, proposal: 0.3", 2, 0.3),
        ("ref: {min: 1, max: 2}", 1.5, 1 / 12**0.5),
        ("ref: {dist: norm, loc: -1, scale: 1}", 0.40961, 1),
    ],
)
def test_first_guess(write, load, options, centre, width):
    text = f"likelihood: {{one: }}\nparams: {{x: {{prior: [0, 10], {options}}}}}"
    space = load(write("in.yaml", text)).space
    assert (space.centre[0], space.widths[0]) == pytest.approx((centre, width), rel=1e-4)


THREE = """
likelihood: {one: }
params:
  x: {prior: [-9, 9], ref: [0, 1], renames: ex}
  y: {prior: [-9, 9], ref: [0, 0.5]}
  z: {prior: [-9, 9], ref: [0, 1]}
"""


@pytest.mark.parametrize(
    "covmat",
    ["covmat: c.covmat", "covmat: [[4, 0, 3], [0, 1, 0], [3, 0, 9]], covmat_params: [z, w, ex]"],
)
def test_a_partial_covmat_in_another_order(write, load, covmat):
    write("in/c.covmat", "# z w ex\n4 0 3\n0 1 0\n3 0 9\n")
    space = load(write("in/in.yaml", f"{THREE}sampler: {{mcmc: {{{covmat}}}}}")).space
    np.testing.assert_allclose(space.covariance, [[9, 0, 3], [0, 0.25, 0], [3, 0, 4]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("y: {prior: [-9, 9]", "y: {prior: {min: 9, max: -9}", "line 4: params.y: .*reversed"),
        ("ref: [0, 0.5]", "latex: 3", "line 4: params.y.latex: must be a text, not 3"),
        ("ref: [0, 0.5]", "ref:\xa00", "line 4: the key 'ref' is followed by a no-break space"),
        ("  y: {", "  y:\xa0{", "line 4: the key 'y' is followed by a no-break space"),
        ("params:", "params:\n  v: {value: [1]}", "line 3: params.v.value: must be a number or"),
        ("one: ", "one: {python_path: 3}", "line 1: likelihood.one.python_path cannot be 3"),
        ("y: {prior: [-9, 9]", "y: {prior: {dist: gauss}", "params.y: .*not a valid scipy"),
        ("y: {prior: [-9, 9]", "y: {prior: {min: 0, max: .inf}", "params.y: .*Improper"),
        ("y: {prior: [-9, 9]", "y: {prior: {dist: poisson, mu: 1}", "not a continuous"),
        ("y: {prior", "y: {priors", "line 4: params.y.priors: .*Did you mean 'prior'"),
        ("params:", "priors: {p: 'lambda x: x'}\nparams:", "line 2: priors .*Did you mean 'prior'"),
        ("params:", "post: {add: {}}\nparams:", "reweights an old chain"),
        ("one: ", "nowhere.Like: ", "'nowhere.Like' could not be found"),
        ("one: ", "bao.desi_dr2: ", "packages path is .*empty"),
        ("params:", "sampler: {mcmc: {covmat: gone}}\nparams:", "covmat: .*'gone' was not found"),
        ("params:", "sampler: {mcmc: {covmat: c}}\nparams:", "/c: .*not positive definite"),
        (THREE, "likelihood: {one: }\nparams: {x: 1}", "no sampled parameter"),
    ],
)
def test_refusals(write, load, old, new, message):
    write("c", "# x y\n1 2\n2 1\n")
    with pytest.raises(InputError, match=f"^bad.yaml[:,] .*{message}"):
        load(write("bad.yaml", THREE.replace(old, new)).name, packages_path="empty")


@pytest.mark.parametrize("ref", ["10", "[99, 0.5]"])
def test_a_ref_outside_the_prior_starts_inside_it(write, load, ref):
    problem = load(write("in.yaml", THREE.replace("[0, 0.5]", ref)))
    assert problem.space.centre[1] == 0 and "its median: y." in problem.notes[0]


def test_an_old_run_needs_no_covmat_and_a_parameter_no_label(write, load):
    text = THREE.replace("renames: ex", "latex: ") + "sampler: {mcmc: {covmat: gone}}"
    problem = load(write("old.updated.yaml", text))
    assert problem.space.parameters[0].label == r"\mathrm{x}"
    assert problem.space.widths.tolist() == [1, 0.5, 1] and "'gone'" in problem.notes[0]


def test_functions_may_give_lists_and_texts(write, load):
    text = """
        likelihood:
          l: "lambda masses, knots: -len(masses) - sum(knots)"
        params:
          x: {prior: [0, 4], drop: true}
          m: {value: 0.25, drop: true}
          masses: {value: "lambda m: f'{m},{m}'", derived: false}
          knots: {value: "lambda x, m: [x, m]", derived: false}
          first: {derived: "lambda knots, masses: knots[0] + len(masses)"}
          angle: {derived: "lambda x: x % 2", min: 0, max: 2, periodic: true}
        prior:
          p: "lambda knots: -knots[0] * knots[1]"
        """
    problem = load(write("in.yaml", text))
    space, x = problem.space, np.linspace(0, 4, 9)
    assert problem.evaluate(np.array([1.0])).log_likelihood == -10.25
    np.testing.assert_allclose(space.prior_terms(x[:, None]), -x / 4)
    np.testing.assert_allclose(space.computed_derived(x[:, None], {})["first"], x + 9)
    assert [column.name for column in space.derived if column.periodic] == ["angle"]


@pytest.mark.parametrize(
    ("theory", "density"), [("classy", "omega_cdm"), ("camb", "omch2")], ids=["CLASS", "CAMB"]
)
def test_real_theory_codes(write, load, capfd, theory, density):
    pytest.importorskip(theory)
    path = write(
        "in.yaml",
        f"""
        theory: {{{theory}: }}
        likelihood:
          distance:
            external: 'lambda _self, M: -(_self.provider.get_Hubble(1)[0] - 120 - M)**2'
            requires: {{Hubble: {{z: [1]}}}}
        params:
          H0: {{prior: [-100, 100], ref: [68, 1]}}
          {density}: {{prior: [-1, 1], ref: [0.12, 0.002]}}
          {"ombh2" if theory == "camb" else "omega_b"}: 0.022
          M: [-1, 1, 0, 0.1]
          age:
        """,
    )
    problem = load(path)
    assert problem.space.fast.tolist() == [False, False, True]
    steps = [[68, 0.12, 0], [68, 0.12, 0.5], [68, -0.9, 0], [69, 0.12, 0.5]]
    first, fast, failed, after = (problem.evaluate(np.array(step)) for step in steps)
    assert (first.ran_theory, fast.ran_theory, after.ran_theory) == (True, False, True)
    assert failed.status != "ok" and theory in failed.reason and after.status == "ok"
    assert theory == "camb" or "Error in Class" in failed.reason
    assert problem.notes[0].startswith(theory.upper()[:4])
    assert theory == "camb" or capfd.readouterr() == ("", "")
    assert_same_as_cobaya(problem, path, count=2)


@pytest.mark.parametrize(("name", "count"), [("banana29", 300), ("desi_w0wa", 3)])
def test_reference_problems(shared, load, name, count):
    path, packages = shared / "problems" / f"{name}.yaml", str(shared / "cobaya-packages")
    problem = load(path, packages_path=packages)
    assert_same_as_cobaya(problem, path, count, spread=0.5, packages_path=packages)
