"""Start files, fiducials, the CLASS folder, and set-ups that are broken."""

import subprocess
import sys

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.inputs import read_input
from client_ray.hosts.montepython.class_code import installed_class
from client_ray.hosts.sameness import theory_differences
from tests.hosts.montepython.samples import CENTRE, PARAM, class_folder

pytestmark = pytest.mark.usefixtures("use_checkout")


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
        "import sys; from client_ray.hosts.spec import ProblemSpec;"
        "spec = ProblemSpec.model_validate_json(open('spec.json').read());"
        "from client_ray.hosts.formats import build_problem;"
        "print(build_problem(spec, sys.argv[1]).evaluate([0.6]).log_likelihood)"
    )
    racers = [
        subprocess.Popen([sys.executable, "-c", program, name], stdout=subprocess.PIPE)
        for name in "abc"
    ]
    assert [float(racer.communicate()[0]) for racer in racers] == pytest.approx([-0.1] * 3)
    assert (checkout / "data" / "f.dat").read_text() == "0.7\n"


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


def test_no_class_stands_in_for_that_of_a_log_param_unless_it_is_named(old_run, write, load):
    text = (old_run / "chains" / "log.param").read_text()
    path = write("moved/log.param", text.replace(str(installed_class()), "/gone/class_ede"))
    conf = write("default.conf", f"path['cosmo'] = '{installed_class()}'")
    for given in ({}, {"conf": write("clik.conf", "path['clik'] = '/planck'")}):
        with pytest.raises(InputError, match="/gone/class_ede, is not here.*--conf"):
            load(path, **given)
    expected = load(old_run / "in.param").evaluate(CENTRE).log_likelihood
    assert load(path, conf=conf).evaluate(CENTRE).log_likelihood == pytest.approx(expected)


def test_the_class_built_in_the_named_folder_is_loaded(write, tmp_path):
    folder = class_folder(tmp_path / "built_class")
    write("default.conf", f"path['cosmo'] = '{folder}'")
    write("in.param", PARAM)
    program = (
        "from client_ray.hosts.inputs import read_input;"
        "from client_ray.hosts.formats import build_problem;"
        "print(build_problem(read_input('in.param').spec, 'scratch').notes[0])"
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
