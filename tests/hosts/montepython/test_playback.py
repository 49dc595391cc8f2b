"""Stored outputs stand in for MontePython's `cosmo` object."""

import numpy as np
import pytest

from tests.hosts.montepython.samples import CENTRE, PARAM

pytestmark = pytest.mark.usefixtures("use_checkout")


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
