import pytest

from client_ray.cluster.submit.launch import Watcher
from client_ray.cluster.submit.planning import plan_fresh, plan_resume
from client_ray.errors import InputError
from client_ray.hosts.formats import build_problem
from client_ray.hosts.function import function_spec
from client_ray.hosts.inputs import Input, model_input, read_input
from client_ray.runs.contents import remove_run
from client_ray.runs.folder import RunFolder
from client_ray.runs.records import Summary
from client_ray.settings import resolve_settings

BANANA = read_input("banana")


def make_run(path, given=BANANA, summary=None, **chosen):
    settings = resolve_settings(given.settings, chosen)
    folder = RunFolder.create(path, build_problem(given.spec, path).space, settings, given.spec)
    folder.write_input_settings(given.settings)
    folder.write_summary(summary or Summary())
    return folder


def resume(folder, given=BANANA, **chosen):
    return plan_resume(folder, given, chosen, Watcher())


def only_repeats(order):
    return order.verify is not None and len(order.verify) == 0


def test_a_folder_with_anything_in_it_needs_force(tmp_path):
    assert plan_fresh(tmp_path, BANANA, {}, force=False).fresh
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="thesis.tex"):
        plan_fresh(tmp_path, BANANA, {}, force=False)
    make_run(tmp_path)
    with pytest.raises(InputError, match="--resume"):
        plan_fresh(tmp_path, BANANA, {}, force=False)
    assert plan_fresh(tmp_path, BANANA, {}, force=True).fresh


def test_force_removes_only_what_a_run_wrote(tmp_path):
    make_run(tmp_path).write_surrogate({})
    own = ["chains/mcmc.1.txt", "chains/samples.txt", "notes.txt", "profiles/notes.txt"]
    written = ["chains/posterior.txt", "chains/sample_T2.ranges", "export/saved_model/a/b"]
    for name in (*own, *written, "profiles/H0.txt", "profiles/H0.points.txt", "report.html"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    remove_run(tmp_path)
    left = {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*")}
    assert left == {"chains", "profiles", *own}


def test_a_resumed_run_keeps_its_settings_under_new_flags_and_edits(tmp_path):
    before = Input("", BANANA.spec, {"seed": 1, "layers": 3})
    folder = make_run(tmp_path, before, seed=2, kappa=4, max_evaluations=50, evaluators=7)
    after = Input("", BANANA.spec, {"seed": 1, "layers": 4})
    settings = resume(folder, after, kappa=5).settings
    assert (settings.seed, settings.layers, settings.kappa) == (2, 4, 5)
    assert (settings.max_evaluations, settings.evaluators) == (50, None)


def test_the_limit_that_stopped_a_run_is_lifted_unless_it_is_named_again(tmp_path):
    folder = make_run(tmp_path, summary=Summary(limit="max_evaluations"), max_evaluations=50)
    assert resume(folder).settings.max_evaluations == resolve_settings().max_evaluations
    assert resume(folder, max_evaluations=50).settings.max_evaluations == 50


def test_a_converged_run_only_repeats_a_call_unless_its_aim_changes(tmp_path):
    folder = make_run(tmp_path, summary=Summary(converged=True))
    assert only_repeats(resume(folder, evaluators=3, max_evaluations=10))
    assert resume(folder, accuracy=0.01).settings.accuracy == 0.01


def test_a_changed_setting_is_acted_on_or_said_to_have_no_effect(tmp_path):
    folder, said, watcher = make_run(tmp_path, summary=Summary(converged=True)), [], Watcher()
    watcher.say = said.append
    assert resume(folder, scouts=200).settings.scouts == 200
    assert only_repeats(plan_resume(folder, BANANA, {"layers": 3}, watcher))
    assert "layers has no effect" in said[0]


def test_a_run_at_max_iterations_goes_on_only_under_a_higher_one(tmp_path):
    summary = Summary(limit="max_iterations", iterations=3)
    folder = make_run(tmp_path, summary=summary, max_iterations=3)
    assert only_repeats(resume(folder, max_iterations=3))
    assert not only_repeats(resume(folder, max_iterations=4))


def test_a_changed_likelihood_or_prior_is_refused_with_the_difference(tmp_path):
    with pytest.raises(InputError, match="likelihood is not.*\n.*banana -> gaussian"):
        resume(make_run(tmp_path / "banana"), read_input("gaussian"))
    narrow, wide = (Input("", function_spec(lambda x: -(x**2), {"x": (0, end)})) for end in (1, 2))
    folder = make_run(tmp_path / "narrow", narrow)
    with pytest.raises(InputError, match=r"(?s)bounds\.x.*--set reuse="):
        resume(folder, wide)
    reuse = {"reuse": str(folder.path)}
    assert plan_fresh(tmp_path, wide, reuse, force=True).reuse == folder.path
    with pytest.raises(InputError, match="cannot be reused"):
        plan_fresh(tmp_path, BANANA, reuse, force=True)
    with pytest.raises(InputError, match="its own folder"):
        plan_fresh(folder.path, wide, reuse, force=True)


def test_stored_outputs_serve_other_data_but_no_other_theory(tmp_path):
    def given(target, helium):
        likelihood = {"external": f"lambda _self: -{target}", "requires": {"age": None}}
        theory = {"camb": {"extra_args": {"YHe": helium}}}
        info = {"theory": theory, "likelihood": {"age": likelihood}, "params": {"H0": [60, 80]}}
        return model_input(info, None)

    reuse = {"reuse": str(make_run(tmp_path / "first", given(13, 0.24)).path)}
    with pytest.raises(InputError, match="its likelihood was another"):
        plan_fresh(tmp_path / "second", given(14, 0.24), reuse, force=True)
    (tmp_path / "first" / "outputs").mkdir(exist_ok=True)
    (tmp_path / "first" / "outputs" / "call-0.npz").touch()
    assert plan_fresh(tmp_path / "second", given(14, 0.24), reuse, force=True).reuse
    with pytest.raises(InputError, match="its theory code was another:\n.*YHe: 0.24 -> 0.25$"):
        plan_fresh(tmp_path / "second", given(14, 0.25), reuse, force=True)
