"""Values and failures, against MontePython's own."""

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.montepython.class_code import installed_class
from tests.hosts.montepython.samples import CENTRE, PARAM

pytestmark = pytest.mark.usefixtures("use_checkout")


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
    with pytest.raises(InputError, match="/gone/class, is not here"):
        load(copied := write("copied/log.param", text))
    problem = load(copied, conf=write("my.conf", f"path['cosmo'] = '{installed_class()}'"))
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


def test_a_copy_of_a_log_param_reads_the_data_files(old_run, write, load):
    lines = (old_run / "chains" / "log.param").read_text().split("\n")
    text = "\n".join(line for line in lines if not line.startswith("sh0es."))
    expected = load(old_run / "in.param").evaluate(CENTRE).log_likelihood
    for name in ("copy.param", "edited/log.param"):
        assert load(write(name, text)).evaluate(CENTRE).log_likelihood == pytest.approx(expected)
