"""Against real CosmoSIS."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from client_ray.errors import InputError
from client_ray.hosts.formats import measured
from client_ray.hosts.inputs import read_input
from client_ray.hosts.playback import obstacle
from client_ray.hosts.sameness import theory_differences
from client_ray.results.reference import read_reference
from client_ray.runs.chains import read_columns

cosmosis = pytest.importorskip("cosmosis")

START = np.array([1.1, 0.4, 0.0])
DESIGN = np.column_stack([np.ones(4), np.arange(4), np.ones(4)])
MEASURED = np.array([1, 1.5, 2, 2.5])
GAIN_IN_C = """
#include "datablock/c_datablock.h"

int execute(c_datablock *block) {
    double total, shift;
    int status = c_datablock_get_double(block, "spectrum", "total", &total);
    status |= c_datablock_get_double(block, "survey", "offset", &shift);
    return status | c_datablock_put_double(block, "likelihoods", "c_like", -total * shift);
}
"""


def exact(point):
    return -0.5 * (((DESIGN @ point - MEASURED) / 0.1) ** 2).sum()


def run_cosmosis(*options):
    program = "import sys, cosmosis.main; sys.exit(cosmosis.main.main())"
    subprocess.run([sys.executable, "-c", program, "params.ini", *options], check=True)


def test_values_and_columns_are_those_of_the_test_sampler(pipeline, load, capfd):
    problem = load(pipeline())
    evaluation = problem.evaluate(START)
    assert capfd.readouterr() == ("", "")
    run_cosmosis()
    saved = Path("saved/likelihoods/values.txt").read_text()
    assert evaluation.log_likelihood == float(saved.split("=")[1]) == pytest.approx(exact(START))
    assert problem.space.names == ["cosmo--height", "cosmo--tilt", "survey--offset"]
    assert evaluation.derived == pytest.approx(
        {
            "spectrum--total": 6.8,
            "data_vector--model_0": 1.1,
            "data_vector--model_1": 1.5,
            "data_vector--model_2": 1.9,
            "data_vector--model_3": 2.3,
            "chi2__toy": -2 * exact(START),
        }
    )


def test_fast_steps_and_failures_leave_no_trace(pipeline, load):
    problem = load(pipeline())
    assert problem.space.fast.tolist() == [False, False, True]
    steps = [
        ([1, 0.5, 0.0], "ok", True, ""),
        ([1, 0.5, 0.3], "ok", False, ""),
        ([8.5, 0.5, 0.3], "error", True, "toy_spectrum: ValueError: the height is too great"),
        ([-8.5, 0.5, 0.3], "undefined", True, "toy_spectrum: returned the status 1"),
        ([1, 0.5, 0.3], "ok", True, ""),
    ]
    for point, status, ran_theory, reason in steps:
        evaluation = problem.evaluate(np.array(point))
        assert (evaluation.status, evaluation.ran_theory) == (status, ran_theory)
        assert evaluation.reason.startswith(reason)
        assert status != "ok" or evaluation.log_likelihood == pytest.approx(exact(point))


def test_interpolated_outputs_replay_in_a_new_process_without_the_slow_modules(
    pipeline, load, write
):
    spec = measured(read_input(pipeline()).spec, None)
    problem, ends = load(spec), np.array([[1, 0.5, 0], [3, 0.1, 0.2]])
    calls = list(map(problem.evaluate, ends))
    replays = [problem.replay(x, call.outputs) for x, call in zip(ends, calls, strict=True)]
    assert obstacle(list(zip(calls, replays, strict=True)), weigh_cost=False) is None
    assert not any("unread" in name for name in calls[0].outputs)

    first, second = (call.outputs for call in calls)
    write("outputs.json", json.dumps({k: ((first[k] + second[k]) / 2).tolist() for k in first}))
    write("spec.json", spec.model_dump_json())
    program = (
        "import json, time, numpy; from client_ray.hosts.spec import ProblemSpec;"
        "from client_ray.hosts.formats import build_problem;"
        "spec = ProblemSpec.model_validate_json(open('spec.json').read());"
        "problem = build_problem(spec, 'scratch');"
        "outputs = {k: numpy.array(v) for k, v in json.load(open('outputs.json')).items()};"
        "del time.sleep; print(problem.replay([2, 0.3, -0.4], outputs).log_likelihood)"
    )
    replayed = float(subprocess.check_output([sys.executable, "-c", program]))
    assert replayed == pytest.approx(exact([2, 0.3, -0.4]))


def test_what_is_read_only_at_some_points_is_neither_stale_nor_replayed(pipeline, load):
    line = 'if y[0] > 5: y += block["survey", "offset"]\n            if y[0] > 8:'
    problem = load(pipeline("if y[0] > 8:", line))
    first, second = (problem.evaluate(np.array([6, 0, offset])) for offset in (0.1, 0.2))
    assert second.ran_theory and second.log_likelihood == pytest.approx(exact([6, 0, 0.4]))
    assert first.unrecorded == "a slow module reads survey--offset only at some points"

    line = 'if block["survey", "offset"] > 0.5: block["spectrum", "unread"]\n            gain ='
    problem = load(pipeline("gain = block", f"{line} block"))
    outputs = problem.evaluate(START).outputs
    reason = "a fast module reads spectrum--unread only at some points"
    assert problem.replay(np.array([1.1, 0.4, 0.6]), outputs).reason == reason
    assert problem.evaluate(np.array([1, 0.4, 0.6])).unrecorded == reason


@pytest.mark.parametrize("section", ["draft", "cosmo"])
def test_a_fast_module_may_use_a_name_that_a_slow_one_gave_up(pipeline, load, write, section):
    rename = f"""block["{section}", "x"] = y[0]
            block._copy_section("{section}", "kept")
            block._delete_section("{section}")
            return int("""
    path = pipeline("return int(", rename)
    like = f"""
        def execute(block):
            block._copy_section("kept", "{section}")
            block["likelihoods", "again_like"] = -block["{section}", "x"]
            block._delete_section("kept")
            block._delete_section("{section}")
            return 0
        """
    write("modules/again.py", like)
    text = path.read_text().replace("toy_gain toy_like", "toy_gain toy_like again")
    path.write_text(f"{text.replace(' cosmo/tilt', '')}\n[again]\nfile = again.py")
    problem = load(path)
    true = problem.evaluate(START)
    assert true.log_likelihood == pytest.approx(exact(START) - 1.1)
    assert problem.replay(START, true.outputs).derived == true.derived


def test_a_mistake_in_a_module_ends_the_run(pipeline, load):
    problem = load(pipeline('raise ValueError("the height is too great")', "misspelt"))
    with pytest.raises(InputError, match=r"toy_spectrum: NameError.* cosmo--height = 8\.5"):
        problem.evaluate(np.array([8.5, 0, 0])).unless_fatal()


def test_a_slow_likelihood_has_no_outputs_unless_the_user_names_the_cut(pipeline, load):
    path = pipeline("residuals = ", "__import__('time').sleep(0.1); residuals = ")
    problem = load(path)
    assert not problem.space.fast.any() and not problem.space.theory_keys
    assert "no slow modules with fast ones after them" in problem.evaluate(START).unrecorded
    path.write_text(f"{path.read_text()}\n[pipeline]\nfast_slow = T\nfirst_fast_module = toy_gain")
    assert load(path).space.fast.tolist() == [False, False, True]


def test_a_compiled_module(pipeline, load, write):
    if not shutil.which("cc"):
        pytest.skip("needs a C compiler")
    path, home = pipeline("toy_gain toy_like", "toy_gain toy_like c"), Path(cosmosis.__path__[0])
    library, source = home / "datablock" / "libcosmosis.so", write("c.c", GAIN_IN_C)
    flags = ["-shared", "-fPIC", f"-I{home}", f"-I{home.parent}", f"-Wl,-rpath,{library.parent}"]
    subprocess.run(["cc", *flags, source, library, "-o", "modules/c.so"], check=True)
    path.write_text(f"{path.read_text()}\n[c]\nfile = c.so")
    problem, point = load(path), np.array([1.1, 0.4, 0.5])
    true = problem.evaluate(point)
    assert true.log_likelihood == pytest.approx(exact(point) - 6.8 * 0.5)
    assert problem.replay(point, true.outputs).derived == true.derived


@pytest.mark.parametrize(
    "prior",
    [
        "uniform -0.5 3",
        "gaussian 0.1 0.01",
        "normal 0.8 0.5",
        "exponential 0.3",
        "oneoverx 0.01 5",
        "tabulated density.txt",
    ],
)
def test_priors_are_those_of_cosmosis(pipeline, load, write, prior):
    write("density.txt", "-0.9 0.1\n0.1 0.9\n0.8 0.3")
    space = load(pipeline("gaussian 0.0 0.1", prior)).space
    points = np.array([[1, 2, offset] for offset in np.linspace(-1.1, 1.1, 40)])
    expected = list(map(cosmosis.LikelihoodPipeline("params.ini").prior, points))
    np.testing.assert_allclose(space.log_prior(points), expected, atol=1e-4)
    assert np.isfinite(space.log_prior(space.centre[None]))


def test_a_pipeline_works_where_its_files_are_not(pipeline, load):
    path = pipeline()
    spec = read_input(path).spec
    for folder in ("modules", "data"):
        shutil.rmtree(path.parent / folder)
    assert load(spec).evaluate(START).log_likelihood == pytest.approx(exact(START))


def test_a_run_keeps_its_cut_and_other_data_keep_the_theory(pipeline, load, capfd):
    first = measured(read_input(pipeline()).spec, None)
    assert "Timing" in capfd.readouterr().err
    assert measured(read_input(pipeline()).spec, first) == first
    assert capfd.readouterr().err == ""
    space = load(first).space
    other = read_input(pipeline("residuals = ", "__import__('time').sleep(0.1); residuals = 2 * "))
    second = measured(other.spec, first)
    assert theory_differences(first, space, second, load(second).space) == []
    third = read_input(pipeline("bins = 4", "bins = 5")).spec
    assert theory_differences(first, space, third) == ["params.cosmo--bins: 4.0 -> 5.0"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return int(y[0] < -8)", "print('no table'); return 2", "status 2, after .*: no table"),
        ("time.sleep(pause)", "__import__('os')._exit(7)", "ended its process with the status 7"),
        ("values = ", "likelihoods = planck\n        values = ", "no module gives 'planck_like'"),
        ("import time", "import not_installed", "cannot be set up: .*not_installed"),
    ],
)
def test_a_broken_pipeline_names_its_cause(pipeline, old, new, message):
    with pytest.raises(InputError, match=f"^params.ini: .*{message}"):
        measured(read_input(pipeline(old, new).name).spec, None)


@pytest.mark.slow
def test_a_whole_run_gives_the_exact_posterior_and_compares_with_a_chain(pipeline):
    path, command = pipeline(), [sys.executable, "-m", "client_ray.cli"]
    options = ["-o", "run", "--address", "local", "--evaluators", "1"]
    subprocess.run([*command, "run", path, *options], check=True)
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.1**2 + np.diag([0, 0, 1 / 0.1**2]))
    means, widths = covariance @ DESIGN.T @ MEASURED / 0.1**2, np.sqrt(np.diag(covariance))

    emcee = ["runtime.sampler=emcee", "emcee.walkers=16", "emcee.samples=1500", "emcee.nsteps=500"]
    run_cosmosis("-p", *emcee, "output.filename=emcee.txt", "toy_spectrum.pause=0.0")
    chains = read_columns(Path("run/chains/posterior")), read_reference(Path("emcee.txt")).columns
    for columns, tolerance in zip(chains, (0.05, 0.25), strict=True):
        samples = np.array([columns[n] for n in ("cosmo--height", "cosmo--tilt", "survey--offset")])
        np.testing.assert_allclose((samples.mean(1) - means) / widths, 0, atol=tolerance)
        np.testing.assert_allclose(samples.std(1) / widths, 1, atol=tolerance)
    subprocess.run([*command, "compare", "run", "emcee.txt"], check=True)
    compared = json.loads(Path("run/comparison.json").read_text())
    assert "spectrum--total" in compared["parameters"] and compared["cm68"] < 0.3
