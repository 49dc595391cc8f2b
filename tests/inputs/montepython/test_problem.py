"""Against a real MontePython, which MONTEPYTHON_PATH names, and real CLASS."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.inputs.inputs import read_input
from client_ray.inputs.montepython.class_code import installed_class
from client_ray.inputs.montepython.reader import checkout_at
from client_ray.inputs.sameness import theory_differences

MINE = """
from montepython.likelihood_class import Likelihood

class mine(Likelihood):
    def loglkl(self, cosmo, data):
        gain = data.mcmc_parameters["gain"]["current"] * data.mcmc_parameters["gain"]["scale"]
        if gain > 5:
            raise ValueError("the gain is too high")
        if gain > 4:
            return data.boundary_loglike
        data.derived_lkl = {"product": gain * cosmo.h()}
        return self.add_nuisance_prior(-0.5 * ((gain * cosmo.h() - self.target) / 0.1) ** 2, data)
"""
MINE_DATA = """
mine.target = 0.5
mine.use_nuisance = ['gain']
mine.gain_prior_center = 1.1
mine.gain_prior_variance = 0.05
"""
ASKING = """
from montepython.likelihood_class import Likelihood

class asking(Likelihood):
    def __init__(self, path, data, command_line):
        Likelihood.__init__(self, path, data, command_line)
        self.need_cosmo_arguments(data, self.needs)

    def loglkl(self, cosmo, data):
        answers = [float(eval(text, {"c": cosmo})) for text in self.questions]
        data.derived_lkl = {f"q{i}": answer for i, answer in enumerate(answers)}
        return 0.0
"""
FORECAST = """
import os, time
from montepython.likelihood_class import Likelihood

class forecast(Likelihood):
    def __init__(self, path, data, command_line):
        Likelihood.__init__(self, path, data, command_line)
        self.file = os.path.join(data.path["data"], self.fiducial_file)
        self.fid_values_exist = os.path.exists(self.file)
        if self.fid_values_exist:
            (self.h,) = map(float, open(self.file).read().split())

    def loglkl(self, cosmo, data):
        if not self.fid_values_exist:
            with open(self.file, "a") as file:
                time.sleep(0.5)
                print(cosmo.h(), file=file)
            return 1j
        return -abs(cosmo.h() - self.h)
"""
PARAM = """
data.experiments = ['bao_boss_dr12', 'sh0es', 'mine']
data.parameters['omega_b'] = [2.2, 1.8, None, 0.02, 0.01, 'cosmo']
data.parameters['omega_cdm'] = [0.14, -1, -1, 0.002, 1, 'cosmo']
data.parameters['H0'] = [7.2, 5, 9, 0.05, 10, 'cosmo']
data.parameters['ln10^{10}A_s'] = [3.0, None, None, 0, 1, 'cosmo']
data.parameters['M_tot'] = [60, None, None, 0, 1e-3, 'cosmo']
data.parameters['gain'] = [11, 0, 90, 0.3, 0.1, 'nuisance']
data.parameters['Omega_m'] = [0, None, None, 0, 0.1, 'derived']
data.parameters['product'] = [0, None, None, 0, 1, 'derived_lkl']
data.cosmo_arguments['N_ur'] = 2.0328
data.cosmo_arguments['N_ncdm'] = 1
data.cosmo_arguments['deg_ncdm'] = 1
mine.target = 0.8
"""
CENTRE = np.array([0.022, 0.14, 72, 1.1])


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy of the user's MontePython with two more likelihoods. Theirs is left untouched."""
    named = os.environ.get("MONTEPYTHON_PATH")
    if not named:
        pytest.skip("needs a MontePython checkout in MONTEPYTHON_PATH")
    source, root = checkout_at(Path(named)), tmp_path_factory.mktemp("monte python")
    likelihoods = root / "montepython" / "likelihoods"
    shutil.copytree(source / "montepython", likelihoods.parent, ignore=lambda *_: ["likelihoods"])
    for name in (
        "bao_boss_dr12",
        "bao_eBOSS_DR16_Lya_auto",
        "bbn_omegab",
        "sh0es",
        "Planck_lowl_TT",
    ):
        shutil.copytree(source / "montepython" / "likelihoods" / name, likelihoods / name)
    (likelihoods / "__init__.py").touch()
    shutil.copy(source / "VERSION", root)
    (root / "data").mkdir()
    for entry in (source / "data").iterdir():
        (root / "data" / entry.name).symlink_to(entry)
    own = {"mine": (MINE, MINE_DATA), "forecast": (FORECAST, "forecast.fiducial_file = 'f.dat'")}
    own["asking"] = (ASKING, "asking.needs = {}")
    for name, (code, options) in own.items():
        (likelihoods / name).mkdir()
        (likelihoods / name / "__init__.py").write_text(code)
        (likelihoods / name / f"{name}.data").write_text(options)
    return root


@pytest.fixture(autouse=True)
def use_checkout(checkout, monkeypatch):
    monkeypatch.setenv("MONTEPYTHON_PATH", str(checkout))
    monkeypatch.setattr(sys, "path", sys.path[:])


def class_folder(folder):
    """What MontePython needs of a CLASS folder, with the installed `classy` as its build."""
    shutil.copytree(installed_class(), folder / "build" / "lib.here" / "classy")
    for part in ("python/build", "main", "include"):
        (folder / part).mkdir(parents=True)
    (folder / "main" / "class.c").touch()
    (folder / "include" / "common.h").write_text('#define _VERSION_ "v3.3.0"\n')
    return folder


@pytest.fixture(scope="module")
def old_run(checkout, tmp_path_factory):
    """The output folder of a short run of MontePython itself."""
    folder = tmp_path_factory.mktemp("old")
    (folder / "in.param").write_text(PARAM)
    (folder / "default.conf").write_text(f"path['cosmo'] = '{class_folder(folder / 'class')}'")
    program = [sys.executable, checkout / "montepython" / "MontePython.py", "run"]
    options = ["-p", "in.param", "-o", "chains", "-N", "30", "-f", "0.05", "--update", "0"]
    subprocess.run([*program, *options], cwd=folder, check=True, capture_output=True)
    # From here on the installed CLASS, which this process may have loaded, is the one named.
    (folder / "default.conf").unlink()
    log = folder / "chains" / "log.param"
    log.write_text(log.read_text().replace(str(folder / "class"), str(installed_class())))
    return folder


@pytest.mark.parametrize("name", ["in.param", "chains/log.param"])
def test_values_are_those_of_montepythons_own_chain(old_run, write, load, capfd, name):
    chain = np.loadtxt(next((old_run / "chains").glob("*__1.txt")), ndmin=2)
    before = sorted(old_run.rglob("*"))
    problem = load(old_run / name)
    assert problem.space.names == ["omega_b", "omega_cdm", "H0", "gain"] and len(chain) > 1
    for row in chain:
        evaluation = problem.evaluate(row[2:6] * [0.01, 1, 10, 0.1])
        assert evaluation.log_likelihood == pytest.approx(-row[1], abs=2e-3)
        derived = evaluation.derived
        assert [derived["Omega_m"], derived["product"]] == pytest.approx(row[6:] * [0.1, 1], 1e-5)
        chi2 = sum(value for key, value in derived.items() if key.startswith("chi2__"))
        assert chi2 == pytest.approx(-2 * evaluation.log_likelihood)
    assert sorted(old_run.rglob("*")) == before
    assert capfd.readouterr() == ("", "")


def test_a_log_param_from_another_machine(old_run, checkout, write, load):
    text = (old_run / "chains" / "log.param").read_text()
    text = text.replace(str(checkout), "/gone/montepython").replace(
        str(installed_class()), "/gone/class"
    )
    problem = load(write("copied/log.param", text))
    assert any("/gone/class, is not here" in note for note in problem.notes)
    expected = load(old_run / "in.param").evaluate(CENTRE).log_likelihood
    assert problem.evaluate(CENTRE).log_likelihood == pytest.approx(expected)


def test_options_and_gaussian_nuisance_priors_apply(write, load):
    evaluation = load(write("in.param", PARAM)).evaluate(np.array([0.022, 0.14, 72, 1.2]))
    expected = ((1.2 * 0.72 - 0.8) / 0.1) ** 2 + ((1.2 - 1.1) / 0.05) ** 2
    assert evaluation.derived["chi2__mine"] == pytest.approx(expected)


def test_fast_steps_and_failures_leave_no_trace(write, load):
    problem = load(write("in.param", PARAM))
    assert problem.space.fast.tolist() == [False, False, False, True]
    first = problem.evaluate(CENTRE)
    steps = [
        ([0.022, 0.14, 72, 1.0], "ok", False, ""),
        ([0.022, 0.14, 72, 4.5], "undefined", False, "mine: the log-likelihood is -1e+30"),
        ([0.022, 0.14, 72, 5.5], "error", False, "ValueError: the gain is too high"),
        ([0.022, 0.15, 72, 5.5], "error", True, "the gain is too high"),
        ([0.09, 0.14, 72, 1.1], "error", True, "omega_b"),
    ]
    for point, status, ran_theory, reason in steps:
        evaluation = problem.evaluate(np.array(point))
        assert (evaluation.status, evaluation.ran_theory) == (status, ran_theory)
        assert reason in evaluation.reason
        again = problem.evaluate(CENTRE)
        assert again.log_likelihood == pytest.approx(first.log_likelihood)
        assert again.ran_theory == ran_theory


def test_replays_and_true_calls_leave_each_other_alone(write, load):
    problem, fresh = load(write("in.param", PARAM)), load("in.param")
    moved, elsewhere = CENTRE * [1, 1, 1, 0.9], CENTRE * [1, 1, 0.97, 1]
    there, here = problem.evaluate(elsewhere), problem.evaluate(CENTRE)
    for player in (fresh, problem):
        replayed = player.replay(elsewhere, there.outputs)
        assert replayed.derived == pytest.approx(there.derived, abs=1e-3)
        assert not replayed.ran_theory
    fast = problem.evaluate(moved)
    assert (fast.ran_theory, fast.outputs) == (False, None)
    assert fast.derived["product"] == pytest.approx(0.99 * 0.72)
    for point, true in ((CENTRE, here), (moved, fast)):
        assert fresh.replay(point, here.outputs).derived == pytest.approx(true.derived, abs=1e-3)
    assert fresh.replay(moved, there.outputs).derived["product"] == pytest.approx(0.99 * 0.6984)
    assert fresh.evaluate(moved).derived == pytest.approx(fast.derived)


def asking(questions, needs):
    rows = [
        f"data.parameters['q{i}'] = [0, None, None, 0, 1, 'derived_lkl']"
        for i in range(len(questions))
    ]
    return "\n".join(
        [
            "data.experiments = ['asking']",
            "data.parameters['h'] = [0.7, 0.5, 0.9, 0.01, 1, 'cosmo']",
            *rows,
            f"asking.questions = {questions}",
            f"asking.needs = {needs}",
        ]
    )


BACKGROUND = ["c.luminosity_distance(0.02)", "c.z_of_r([0.5, 3])[0][1]", "c.Hubble(2)", "c.age()"]
POWER = ["c.pk(0.2 * c.h(), Z)", "c.pk_lin(0.01, Z)", "c.sigma(8 / c.h(), Z)", "c.sigma8()"]
POWER_NEEDS = {"output": "mPk", "non_linear": "halofit", "P_k_max_h/Mpc": 1.0}
SPECTRA = ["c.lensed_cl(200)['te'][-1]", "c.raw_cl()['tt'][100]", "len(c.lensed_cl()['ell'])"]


@pytest.mark.parametrize(
    ("questions", "needs"),
    [
        ([*BACKGROUND, "c.ionization_fraction(1100)", "c.nonlinear_method"], {}),
        *(
            pytest.param(questions, needs, marks=pytest.mark.slow)
            for questions, needs in (
                ([text.replace("Z", "0") for text in POWER], POWER_NEEDS),
                ([text.replace("Z", "0.6") for text in POWER], POWER_NEEDS | {"z_max_pk": 1.0}),
                (SPECTRA, {"output": "tCl pCl lCl", "lensing": "yes", "l_max_scalars": 300}),
            )
        ),
    ],
)
def test_what_cosmo_answers_is_replayed(write, load, questions, needs):
    path, point = write("in.param", asking(questions, needs)), np.array([0.7])
    true = load(path).evaluate(point)
    assert true.outputs, true.reason or true.unrecorded
    replayed = load(path).replay(point, true.outputs)
    assert replayed.derived == pytest.approx(true.derived, rel=3e-4, abs=0), replayed.reason


def test_a_likelihood_that_runs_class_itself_is_not_recorded(write, load):
    true = load(write("in.param", asking(["c.compute() or 1"], {}))).evaluate(np.array([0.7]))
    assert (true.status, true.unrecorded) == ("ok", "a likelihood runs CLASS itself")


def test_the_bbn_table_of_the_standard_inputs(write, load):
    def helium(line):
        text = f"{PARAM}data.parameters['YHe'] = [0, None, None, 0, 1, 'derived']\n{line}"
        return load(write("in.param", text)).evaluate(CENTRE).derived["YHe"]

    line = "data.cosmo_arguments['sBBN file'] = data.path['cosmo']+'/external/bbn/sBBN.dat'"
    assert helium(line) == pytest.approx(0.247, abs=0.002)
    assert helium(line) != helium("")


def test_likelihoods_written_for_old_libraries_and_montepythons_own_folder(write, load):
    text = """
        data.experiments = ['bao_eBOSS_DR16_Lya_auto', 'bbn_omegab']
        data.parameters['omega_b'] = [2.23, None, None, 0.04, 0.01, 'cosmo']
        bbn_omegab.yp_measurement_type = 'aver2015'
        """
    problem = load(write("in.param", text))
    chi2 = [problem.evaluate(np.array([x])).derived["chi2__bbn_omegab"] for x in (0.0226, 0.02)]
    assert chi2[0] < 2 and chi2[1] > 20


def test_an_unknown_class_parameter_is_named(write, load):
    evaluation = load(write("in.param", PARAM + "data.cosmo_arguments['N_urr'] = 2")).evaluate(
        CENTRE
    )
    assert evaluation.status == "error" and "N_urr" in evaluation.reason


def test_covmat_and_bestfit_are_physical(write, load):
    write("in.covmat", "#  H0,  other,  omega_b\n 4 0 1e-4\n 0 1 0\n 1e-4 0 1e-8\n")
    best = write("best.bestfit", "#  omega_b,  gain\n 0.0225 1.3\n")
    space = load(write("in.param", PARAM), bestfit=best).space
    np.testing.assert_allclose(space.centre, [0.0225, 0.14, 72, 1.3])
    np.testing.assert_allclose(space.widths, [1e-4, 0.002, 2, 0.03])
    assert space.correlation[0][2] == pytest.approx(0.5)


def test_a_stale_best_fit_is_an_error_only_if_it_was_asked_for(write, load):
    path, stale = write("in.param", PARAM), write("in.bestfit", "# H0\n 99\n")
    problem = load(path)
    assert problem.space.centre[2] == 72 and "H0 = 99 is outside the prior" in problem.notes[-1]
    with pytest.raises(InputError, match="in.bestfit: H0 = 99 is outside the prior"):
        load(path, bestfit=stale)


def test_a_fiducial_is_written_once_at_the_means(checkout, write):
    text = "data.experiments = ['forecast']\ndata.parameters['h'] = [0.7, 0, 1, 0.1, 1, 'cosmo']"
    write("spec.json", read_input(write("in.param", text)).spec.model_dump_json())
    program = (
        "import sys; from client_ray.inputs.spec import ProblemSpec;"
        "spec = ProblemSpec.model_validate_json(open('spec.json').read());"
        "print(spec.build(sys.argv[1]).evaluate([0.6]).log_likelihood)"
    )
    racers = [
        subprocess.Popen([sys.executable, "-c", program, name], stdout=subprocess.PIPE)
        for name in "abc"
    ]
    assert [float(racer.communicate()[0]) for racer in racers] == pytest.approx([-0.1] * 3)
    assert (checkout / "data" / "f.dat").read_text() == "0.7\n"


def test_a_copy_of_a_log_param_reads_the_data_files(old_run, write, load):
    lines = (old_run / "chains" / "log.param").read_text().split("\n")
    text = "\n".join(line for line in lines if not line.startswith("sh0es."))
    expected = load(old_run / "in.param").evaluate(CENTRE).log_likelihood
    for name in ("copy.param", "edited/log.param"):
        assert load(write(name, text)).evaluate(CENTRE).log_likelihood == pytest.approx(expected)


def test_a_mean_outside_the_prior_starts_inside_it(write, load):
    problem = load(write("in.param", PARAM.replace("[7.2, 5", "[72, 5")))
    assert problem.space.centre[2] == 89.75 and "mean outside the prior" in problem.notes[-1]


def test_only_cosmo_rows_and_arguments_make_the_theory(write, load):
    first = read_input(write("in.param", PARAM)).spec
    space = load(first).space

    def differences(old, new):
        second = read_input(write("in.param", PARAM.replace(old, new))).spec
        return theory_differences(first, space, second, load(second).space)

    assert differences("'sh0es', ", "") == differences("90, 0.3", "90, 0") == []
    assert differences("[60,", "[90,") == ["parameters.M_tot: 0.06 -> 0.09"]
    assert differences("2.0328", "2") == ["cosmo_arguments.N_ur: 2.0328 -> 2"]


def test_a_class_that_is_named_but_not_compiled_is_refused(write, load):
    write("modified_class/source/background.c", "/* my own dark energy */")
    path, conf = write("in.param", PARAM), write("my.conf", "path['cosmo'] = 'modified_class'")
    with pytest.raises(InputError, match="modified_class, but Python loads the one in"):
        load(path, conf=conf)


def test_the_class_built_in_the_named_folder_is_loaded(write, tmp_path):
    folder = class_folder(tmp_path / "built_class")
    write("default.conf", f"path['cosmo'] = '{folder}'")
    write("in.param", PARAM)
    program = (
        "from client_ray.inputs.inputs import read_input;"
        "print(read_input('in.param').spec.build('scratch').notes[0])"
    )
    assert str(folder) in subprocess.check_output([sys.executable, "-c", program], text=True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("'sh0es'", "'shoes'", "no 'shoes' .*Did you mean 'sh0es'"),
        ("'sh0es'", "'Planck_lowl_TT'", "needs Planck's clik"),
        ("mine.target = 0.8", "bao_boss_dr12.data_file = 'gone.txt'", "gone.txt"),
        ("'gain'", "'gains'", "gain must be defined"),
    ],
)
def test_a_broken_set_up_names_its_cause(write, load, old, new, message):
    with pytest.raises(InputError, match=f"^bad.param: .*{message}"):
        load(write("bad.param", PARAM.replace(old, new)).name)
