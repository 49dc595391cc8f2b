"""Stored outputs stand in for MontePython's `cosmo` object."""

import numpy as np
import pytest

from client_ray.errors import InputError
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


KEEPING = """
data.experiments = ['keeping']
data.parameters['h'] = [0.7, 0.5, 0.9, 0.01, 1, 'cosmo']
data.parameters['gain'] = [1, 0, 9, 0.1, 1, 'nuisance']
"""


def test_a_replay_leaves_nothing_in_a_likelihood_that_keeps_its_work(write, load):
    problem = load(write("in.param", KEEPING))
    other = problem.evaluate(np.array([0.8, 1])).outputs
    problem.evaluate(np.array([0.6, 1]))
    assert problem.replay(np.array([0.6, 1]), other).log_likelihood == pytest.approx(-0.8)
    true = problem.evaluate(np.array([0.6, 2]))
    assert (true.log_likelihood, true.ran_theory) == (pytest.approx(-1.2), False)


def test_a_mistake_in_a_likelihood_ends_the_run(write, load):
    with pytest.raises(InputError, match=r"misspelt.* at h = 0\.7, gain = 8\.5"):
        load(write("in.param", KEEPING)).evaluate(np.array([0.7, 8.5])).unless_fatal()


@pytest.mark.slow
def test_a_table_that_is_used_only_at_some_points_is_recorded_at_all(write, load):
    problem = load(write("in.param", f"{KEEPING}data.cosmo_arguments['output'] = 'mPk'"))
    outputs, late = problem.evaluate(np.array([0.7, 1])).outputs, np.array([0.7, 6])
    expected = pytest.approx(problem.evaluate(late).log_likelihood, rel=3e-4)
    assert problem.replay(late, outputs).log_likelihood == expected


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
                # Halofit gives out before z = 8, and goes past the k that is asked for.
                (["c.pk(0.3, 0.5)", "c.pk(4.0, 0.5)"], POWER_NEEDS | {"z_max_pk": 8.0}),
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
