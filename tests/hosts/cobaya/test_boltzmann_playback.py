"""Playback of the real CLASS and CAMB. The expected values are those of true calls."""

import numpy as np
import pytest
import yaml

CODES = {
    "classy": {
        "extra_args": {"non_linear": "halofit"},
        "params": {"omega_b": 0.022, "omega_cdm": 0.12},
        "derived": "Omega_m",
    },
    "camb": {
        "extra_args": {"halofit_version": "takahashi", "lens_potential_accuracy": 0},
        "params": {"ombh2": 0.022, "omch2": 0.12},
        "derived": "omegam",
    },
}
POINT = np.array([68.0])
Z = [0.0, 0.3, 0.7, 1.0]


@pytest.fixture(params=CODES)
def code(request):
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def problem(code, write, load):
    """Each term is a likelihood, so that its value comes back as a χ²."""

    def problem(requires, *terms):
        likelihoods = {
            f"term{index}": {
                "external": f"lambda _self: (lambda p: -np.sum({term}) / 2)(_self.provider)",
                "requires": [CODES[code]["derived"]] if index else requires,
            }
            for index, term in enumerate(terms)
        }
        info = {
            "theory": {code: {"extra_args": CODES[code]["extra_args"]}},
            "likelihood": likelihoods,
            "params": {"H0": [50, 90], CODES[code]["derived"]: None, **CODES[code]["params"]},
        }
        return load(write("in.yaml", yaml.safe_dump(info, sort_keys=False)))

    return problem


def test_the_background_serves_other_data(problem):
    first = problem({"Hubble": {"z": [0.5]}}, "p.get_Hubble(0.5)")
    true = first.evaluate(POINT)
    assert first.replay(POINT, true.outputs).derived == true.derived

    names = ["Hubble", "angular_diameter_distance", "comoving_radial_distance"]
    redshifts = [0.01, 0.61, 2.33, 1090.0]
    terms = [f"p.get_{name}({z})" for name in names for z in redshifts]
    requires = {"rdrag": None} | {name: {"z": redshifts} for name in names}
    other = problem(requires, 'p.get_param("rdrag")', *terms)
    replayed = other.replay(POINT, true.outputs)
    assert replayed.derived == pytest.approx(other.evaluate(POINT).derived, rel=1e-5)

    lacking = problem({"Cl": {"tt": 100}}, 'p.get_Cl()["tt"]').replay(POINT, true.outputs)
    assert lacking.reason == "the stored outputs lack the tt spectrum up to l = 100"


def test_cambs_own_object_is_not_recorded(code, problem):
    if code != "camb":
        pytest.skip("only CAMB hands out its object")
    true = problem({"CAMBdata": None}, "p.get_CAMBdata().hubble_parameter(0)").evaluate(POINT)
    assert true.derived["chi2__term0"] == pytest.approx(68)
    assert true.outputs is None and "get_CAMBdata gives an object" in true.unrecorded


@pytest.mark.slow
def test_power_is_replayed_as_far_as_the_spectra_make_the_code_go(code, write, load):
    extra = {"camb": {"lens_potential_accuracy": 0, "max_eta_k": 14000}, "classy": {}}[code]
    term = "lambda _self, k: np.log(_self.provider.get_Pk_interpolator(nonlinear=False).P(0.3, k))"
    requires = {"Cl": {"tt": 200}, "Pk_interpolator": {"z": Z, "k_max": 0.2, "nonlinear": False}}
    info = {
        "theory": {code: {"extra_args": extra}},
        "likelihood": {"power": {"external": term, "requires": requires}},
        "params": {"H0": [50, 90], "k": [0, 9], **CODES[code]["params"]},
    }
    subject = load(write("in.yaml", yaml.safe_dump(info, sort_keys=False)))
    outputs = subject.evaluate(np.array([68, 0.1])).outputs
    last = subject.model.provider.get_Pk_interpolator(nonlinear=False).kmax
    assert code == "classy" or last > 0.9
    for point in ([68, 0.6 * last], [68, 0.99 * last]):
        true, replayed = subject.evaluate(np.array(point)), subject.replay(np.array(point), outputs)
        assert replayed.log_likelihood == pytest.approx(true.log_likelihood, abs=2e-3)
    other = subject.evaluate(np.array([55, 0.1])).outputs
    assert [x.shape for x in other.values()] == [x.shape for x in outputs.values()]


@pytest.mark.slow
def test_perturbations(problem):
    requires = {
        "Cl": {"tt": 400, "ee": 400, "pp": 400},
        "unlensed_Cl": {"tt": 400},
        "Pk_interpolator": {"z": Z, "k_max": 2, "nonlinear": [False, True]},
        "Pk_grid": {"z": Z, "k_max": 2},
        "sigma8_z": {"z": Z},
        "fsigma8": {"z": Z},
        "angular_diameter_distance_2": {"z_pairs": [[0.3, 1.0]]},
        "sigma_R": {"z": Z, "R": [8.0, 12.0]},  # Cobaya's classy takes no request after this.
    }
    terms = [
        *(f'p.get_Cl(ell_factor=True)["{key}"][:401]' for key in ("tt", "te", "pp")),
        'p.get_unlensed_Cl(units="muK2")["tt"][:401]',
        *(f"p.get_Pk_interpolator().P(0.5, {k})" for k in (1e-3, 0.07, 0.13, 1.9)),
        "p.get_Pk_interpolator(nonlinear=False).P(0, 1.5)",
        "p.get_Pk_interpolator(extrap_kmax=5).logP(0, 4)",
        "np.interp(0.01, p.get_Pk_grid()[0], p.get_Pk_grid()[2][p.get_Pk_grid()[1].argmin()])",
        *("p.get_sigma_R()[2]", "p.get_sigma8_z(0.3)", "p.get_fsigma8(0.7)"),
        "p.get_angular_diameter_distance_2([[0.3, 1.0]])",
    ]
    recorder = problem(requires, *terms)
    true, elsewhere = recorder.evaluate(POINT), recorder.evaluate(POINT + 9)
    assert true.outputs, true.reason or true.unrecorded
    assert [(name, x.shape) for name, x in true.outputs.items()] == [
        (name, x.shape) for name, x in elsewhere.outputs.items()
    ]
    replayed = problem(requires, *terms).replay(POINT, true.outputs)
    assert replayed.derived == pytest.approx(true.derived, rel=1e-3, abs=0)

    term = 'p.get_Cl()["te"][:201]'
    cut = {name: x[:250] if ".Cl." in name else x for name, x in true.outputs.items()}
    shorter = problem({"Cl": {"te": 200}}, term).replay(POINT, cut)
    recorder.evaluate(POINT)
    expected = recorder.model.provider.get_Cl()["te"][:201].sum()
    assert shorter.derived["chi2__term0"] == pytest.approx(expected)
